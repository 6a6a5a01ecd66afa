package com.example.hotel.billing;

import com.example.hotel.rooms.Bookings;
import com.example.hotel.util.Support;
import java.util.HashMap;
import java.util.Map;

public final class Accounts {
  private final Bookings bookings;
  private final Map<String, Integer> balances = new HashMap<>();

  public Accounts(Bookings bookings) {
    this.bookings = bookings;
  }

  public void charge(String guest, String price) {
    int cents = (int) Math.round(Double.parseDouble(price) * 100);
    bookings.find(guest).cents += cents;
  }

  public void deposit(String guest, int cents) {
    balances.merge(guest, Support.positive(cents), Integer::sum);
  }

  public void settle(String guest) {
    Bookings.Stay stay = bookings.find(guest);
    if (stay != null) {
      deposit(guest, stay.nights * 9000 + stay.cents - balances.getOrDefault(guest, 0));
    }
  }

  public synchronized void surcharge(String guest, int cents) {
    balances.merge(guest, -cents, Integer::sum);
  }

  public synchronized void audit() {
    Support.query();
    System.out.println(bookings.occupied() + " rooms, " + balances.size() + " accounts");
  }
}
