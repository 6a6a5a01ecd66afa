package com.example.hotel.rooms;

import com.example.hotel.billing.Accounts;
import com.example.hotel.util.Support;
import java.time.LocalDate;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

public final class Bookings {
  public static final class Stay {
    public int nights;
    public int cents;
    boolean cancelled;
  }

  private final Map<String, Stay> stays = new LinkedHashMap<>();

  public void book(String guest, int nights) {
    Stay stay = new Stay();
    stay.nights = Support.positive(nights);
    stays.put(guest, stay);
  }

  public Stay find(String guest) {
    return stays.get(guest);
  }

  public void cancel(String guest) {
    if (stays.containsKey(guest)) {
      stays.get(guest).cancelled = true;
    }
  }

  public void dropCancelled() {
    for (Map.Entry<String, Stay> entry : stays.entrySet()) {
      if (entry.getValue().cancelled) {
        stays.remove(entry.getKey());
      }
    }
  }

  public List<String> calendar(int step) {
    List<String> days = new ArrayList<>();
    LocalDate first = LocalDate.of(2025, 1, 1);
    for (LocalDate day = first; day.getYear() == 2025; day = day.plusDays(step)) {
      days.add(day.toString());
    }
    return days;
  }

  public synchronized int occupied() {
    return stays.size();
  }

  public synchronized void upgrade(String guest, Accounts accounts) {
    Support.query();
    accounts.surcharge(guest, 2500);
  }
}
