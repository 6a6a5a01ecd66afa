#include "network.h"

#include <cassert>

namespace transit {

Stop& Network::add_stop(const std::string& name, int zone) {
  auto& slot = stops_[name];
  if (!slot) slot = std::make_unique<Stop>();
  slot->name = name;
  slot->zone = zone;
  return *slot;
}

Stop* Network::find(const std::string& name) const {
  auto found = stops_.find(name);
  return found == stops_.end() ? nullptr : found->second.get();
}

bool Network::step_free(const Stop& stop) const {
  if (stop.surveyed) return stop.has_lift;
  bool result = inherited_access(stop);
  support::log("access", stop.name + " has not been surveyed");
  return result;
}

bool Network::inherited_access(const Stop& stop) const {
  if (!stop.parent) return false;
  return step_free(*stop.parent) && stop.parent->zone == stop.zone;
}

void Timetable::add_trip(const Trip& trip) {
  assert(trip.departs <= trip.arrives);
  bool fresh = ids_.insert(trip.id).second;
  assert(fresh && "trip ids are unique");
  trips_.push_back(trip);
}

void Timetable::add_return(const Trip& outward) {
  int departs = outward.arrives + 10;
  int arrives = departs + outward.arrives - outward.departs;
  add_trip({outward.id + "r", outward.line, outward.to, outward.from, departs, arrives});
  support::log("timetable", "added the return of " + outward.id);
}

std::vector<Trip> Timetable::leaving(const std::string& stop) const {
  std::vector<Trip> result;
  for (const Trip& trip : trips_)
    if (trip.from == stop) result.push_back(trip);
  return result;
}

Signage::Signage() {
  colours_.define("U1", "red");
  colours_.define("U2", "green");
  greetings_.define("en", "Departures");
  greetings_.define("de", "Abfahrt");
}

std::string Signage::badge(const Trip& trip) const {
  return "[" + colours_.text_for(trip.line) + " " + trip.line + "]";
}

std::string Signage::greeting(const std::string& language) const {
  return "== " + greetings_.text_for(language) + " ==";
}

std::string Signage::board(const std::vector<Trip>& trips, const std::string& language) const {
  std::string text = greeting(language);
  for (const Trip& trip : trips) text += "\n" + badge(trip) + " " + trip.to;
  return text;
}

}  // namespace transit
