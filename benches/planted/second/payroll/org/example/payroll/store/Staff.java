package org.example.payroll.store;

import java.util.ArrayList;
import java.util.List;
import org.example.payroll.domain.Employee;

public final class Staff {
  private final List<Employee> employees = new ArrayList<>();

  public void hire(Employee employee) {
    employees.add(employee);
  }

  public Employee find(String name) {
    return employees.stream().filter(e -> e.name.equals(name)).findFirst().orElseThrow();
  }

  public List<Employee> team(String team) {
    return employees.stream().filter(e -> e.team.equals(team)).toList();
  }

  public List<Employee> all() {
    return employees;
  }

  public void removeLeavers() {
    for (Employee employee : employees) {
      if (employee.leaving) employees.remove(employee);
    }
  }
}
