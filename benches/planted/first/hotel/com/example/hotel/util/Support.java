package com.example.hotel.util;

import java.util.concurrent.locks.LockSupport;

public final class Support {
  private Support() {}

  public static int positive(int value) {
    if (value <= 0) {
      throw new IllegalArgumentException("must be positive: " + value);
    }
    return value;
  }

  /** Stands for a round trip to the database. */
  public static void query() {
    LockSupport.parkNanos(200_000_000);
  }
}
