package com.example.hotel;

import com.example.hotel.billing.Accounts;
import com.example.hotel.rooms.Bookings;
import java.time.Instant;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;

/** A hotel's front desk. Usage: Desk COMMAND...; "web COMMAND" is served by a pool. */
public final class Desk {
  private final Bookings bookings = new Bookings();
  private final Accounts accounts = new Accounts(bookings);

  private void execute(String line) {
    System.err.println(Instant.now() + " INFO [" + Thread.currentThread().getName() + "] " + line);
    String[] words = line.split(" ");
    List<String> rest = List.of(words).subList(1, words.length);
    switch (words[0]) {
      case "book" -> bookings.book(words[1], Integer.parseInt(words[2]));
      case "group" -> bookGroup(Integer.parseInt(words[1]), rest.subList(1, rest.size()));
      case "cancel" -> bookings.cancel(words[1]);
      case "sweep" -> bookings.dropCancelled();
      case "charge" -> accounts.charge(words[1], words[2]);
      case "minibar" -> minibar(words[1], rest.subList(1, rest.size()));
      case "deposit" -> accounts.deposit(words[1], Integer.parseInt(words[2]));
      case "checkout" -> checkOut(words[1]);
      case "calendar" -> System.out.println(bookings.calendar(Integer.parseInt(words[1])));
      case "rota" -> printRota(Integer.parseInt(words[1]));
      case "audit" -> new Thread(accounts::audit, "night-audit").start();
      case "upgrade" -> bookings.upgrade(words[1], accounts);
      default -> System.err.println("unknown command");
    }
  }

  private void bookGroup(int nights, List<String> guests) {
    guests.forEach(guest -> bookings.book(guest, nights));
  }

  private void minibar(String guest, List<String> prices) {
    prices.stream().filter(price -> !price.isEmpty()).forEach(price -> accounts.charge(guest, price));
  }

  private void checkOut(String guest) {
    accounts.settle(guest);
    bookings.cancel(guest);
    bookings.dropCancelled();
  }

  private void printRota(int interval) {
    bookings.calendar(interval).forEach(day -> System.out.println("clean on " + day));
  }

  private void serveWeb(String line) throws InterruptedException {
    ExecutorService pool = Executors.newSingleThreadExecutor();
    try {
      pool.submit(() -> execute(line)).get();
    } catch (ExecutionException failure) {
      throw new IllegalStateException("request failed: " + line, failure.getCause());
    } finally {
      pool.shutdown();
    }
  }

  public static void main(String[] args) throws InterruptedException {
    Desk desk = new Desk();
    for (String line : args) {
      if (line.startsWith("web ")) {
        desk.serveWeb(line.substring(4));
      } else {
        desk.execute(line);
      }
    }
  }
}
