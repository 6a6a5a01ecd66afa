package org.example.payroll.util;

import java.math.BigDecimal;

public final class Money {
  private Money() {}

  public static BigDecimal parse(String text) {
    return new BigDecimal(text.strip());
  }

  public static BigDecimal share(BigDecimal total, int parts) {
    return BigDecimal.valueOf(total.movePointRight(2).longValue() / parts, 2);
  }
}
