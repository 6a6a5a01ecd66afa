#include <cstdlib>

#include "network.h"

namespace transit::fares {

static int zones_crossed(const Stop* from, const Stop* to) { return std::abs(from->zone - to->zone) + 1; }

int single(const Network& network, const std::string& from, const std::string& to) {
  return 120 + 90 * zones_crossed(network.find(from), network.find(to));
}

int season(const Network& network, const std::string& from, const std::string& to, int weeks) {
  return weeks * 1150 * zones_crossed(network.find(from), network.find(to));
}

}  // namespace transit::fares
