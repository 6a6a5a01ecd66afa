#pragma once

#include <memory>
#include <set>

#include "support.h"

namespace transit {

struct Stop {
  std::string name;
  int zone = 1;
  const Stop* parent = nullptr;
  bool surveyed = false;
  bool has_lift = false;
};

struct Trip {
  std::string id, line, from, to;
  int departs, arrives;
};

class Network {
 public:
  Stop& add_stop(const std::string& name, int zone);
  Stop* find(const std::string& name) const;
  bool step_free(const Stop& stop) const;

 private:
  bool inherited_access(const Stop& stop) const;
  std::map<std::string, std::unique_ptr<Stop>> stops_;
};

class Timetable {
 public:
  void add_trip(const Trip& trip);
  void add_return(const Trip& outward);
  std::vector<Trip> leaving(const std::string& stop) const;

 private:
  std::vector<Trip> trips_;
  std::set<std::string> ids_;
};

namespace fares {
int single(const Network& network, const std::string& from, const std::string& to);
int season(const Network& network, const std::string& from, const std::string& to, int weeks);
}  // namespace fares

class Signage {
 public:
  Signage();
  std::string badge(const Trip& trip) const;
  std::string greeting(const std::string& language) const;
  std::string board(const std::vector<Trip>& trips, const std::string& language) const;

 private:
  support::Dictionary colours_, greetings_;
};

}  // namespace transit
