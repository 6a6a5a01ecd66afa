package org.example.payroll.domain;

import java.math.BigDecimal;

public final class Employee {
  public final String name;
  public final String team;
  public BigDecimal salary;
  public String account;
  public int days = 20;
  public boolean leaving;

  public Employee(String name, String team, BigDecimal salary) {
    this.name = name;
    this.team = team;
    this.salary = salary;
  }

  public String maskedAccount() {
    return "****" + account.substring(account.length() - 4);
  }
}
