package org.example.payroll.domain;

import java.util.concurrent.locks.LockSupport;

public final class Ledger {
  private final String name;
  private long cents;

  public Ledger(String name) {
    this.name = name;
  }

  public synchronized void transfer(Ledger to, long amount) {
    cents -= amount;
    journal(amount);
    to.credit(amount);
  }

  private synchronized void credit(long amount) {
    cents += amount;
  }

  private void journal(long amount) {
    System.err.println("journal: " + name + " pays " + amount);
    // Stands for the wait for the disk.
    LockSupport.parkNanos(300_000_000);
  }
}
