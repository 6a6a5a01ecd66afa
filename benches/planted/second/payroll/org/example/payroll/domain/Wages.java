package org.example.payroll.domain;

import java.math.BigDecimal;
import java.time.LocalDate;
import java.util.ArrayList;
import java.util.List;
import org.example.payroll.store.Staff;
import org.example.payroll.util.Money;

public final class Wages {
  private final Staff staff;

  public Wages(Staff staff) {
    this.staff = staff;
  }

  public BigDecimal dayRate(Employee employee) {
    return Money.share(employee.salary, employee.days);
  }

  public BigDecimal bonusEach(String team, BigDecimal pool) {
    return Money.share(pool, staff.team(team).size());
  }

  public String payslip(Employee employee) {
    return employee.name + " " + dayRate(employee) + " a day to " + employee.maskedAccount();
  }

  public List<String> payDates(int everyDays) {
    List<String> dates = new ArrayList<>();
    for (LocalDate day = LocalDate.of(2024, 1, 5); day.getYear() == 2024; day = day.plusDays(everyDays)) {
      dates.add(day.toString());
    }
    return dates;
  }

  public void closeMonth() {
    staff.removeLeavers();
    staff.all().forEach(employee -> System.out.println(payslip(employee)));
  }
}
