package org.example.payroll.app;

import java.util.Arrays;
import java.util.concurrent.CompletableFuture;
import org.example.payroll.domain.Employee;
import org.example.payroll.domain.Ledger;
import org.example.payroll.domain.Wages;
import org.example.payroll.store.Staff;
import org.example.payroll.util.Money;

public final class Office {
  private final Staff staff = new Staff();
  private final Wages wages = new Wages(staff);
  private final Ledger company = new Ledger("company");
  private final Ledger pensions = new Ledger("pensions");

  public static void main(String[] args) {
    Office office = new Office();
    for (String line : args) office.perform(line.split(" "));
  }

  private void perform(String[] words) {
    System.err.println("INFO payroll: " + words[0]);
    switch (words[0]) {
      case "hire" -> staff.hire(new Employee(words[1], words[2], Money.parse(words[3])));
      case "bank" -> staff.find(words[1]).account = words[2];
      case "days" -> staff.find(words[1]).days = Integer.parseInt(words[2]);
      case "notice" -> staff.find(words[1]).leaving = true;
      case "dismiss" -> dismiss(staff.find(words[1]));
      case "slip" -> System.out.println(wages.payslip(staff.find(words[1])));
      case "overtime" -> System.out.println(wages.dayRate(staff.find(words[1])));
      case "profile" -> System.out.println(staff.find(words[1]).maskedAccount());
      case "bonus" -> System.out.println(wages.bonusEach(words[1], Money.parse(words[2])));
      case "calendar" -> System.out.println(wages.payDates(Integer.parseInt(words[1])).size());
      case "budget" -> budget(words[1], Integer.parseInt(words[2]));
      case "close" -> wages.closeMonth();
      case "refund" -> refund(Long.parseLong(words[1]));
      case "contribute" -> company.transfer(pensions, Long.parseLong(words[1]));
      case "batch" -> batch(Arrays.copyOfRange(words, 1, words.length));
      default -> System.err.println("WARN payroll: not understood");
    }
  }

  private void dismiss(Employee employee) {
    employee.leaving = true;
    staff.removeLeavers();
  }

  private void budget(String team, int everyDays) {
    int runs = wages.payDates(everyDays).size();
    System.out.println(runs + " runs, reserve " + wages.bonusEach(team, Money.parse("5000")));
  }

  private void refund(long cents) {
    new Thread(() -> pensions.transfer(company, cents), "refund-" + cents).start();
  }

  private void batch(String[] words) {
    CompletableFuture.runAsync(() -> perform(words)).join();
  }
}
