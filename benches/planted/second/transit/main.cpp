// Keeps a city's stops and timetable, and answers passengers' questions.
#include <functional>
#include <thread>

#include "network.h"

namespace transit::app {

using support::Words;

class Console {
 public:
  Console() {
    Stop& central = network_.add_stop("central", 1);
    central.surveyed = central.has_lift = true;
    network_.add_stop("airport", 4);
    on("stop", 2, [this](const Words& w) { network_.add_stop(w[1], std::stoi(w[2])); });
    on("within", 2, [this](const Words& w) { nest(w[1], w[2]); });
    on("trip", 4, [this](const Words& w) { timetable_.add_trip(read_trip(w)); });
    on("shuttle", 4, [this](const Words& w) { add_shuttle(read_trip(w)); });
    on("fare", 2, [this](const Words& w) { quote(w[1], w[2]); });
    on("season", 3, [this](const Words& w) {
      std::printf("%d\n", fares::season(network_, w[1], w[2], std::stoi(w[3])));
    });
    on("board", 1, [this](const Words& w) { show_board(w[1]); });
    on("ticket", 1, [this](const Words& w) { print_ticket(w[1]); });
    on("access", 1, [this](const Words& w) { describe(w[1]); });
    on("kiosk", 1, [this](const Words& w) { serve_kiosk(Words(w.begin() + 1, w.end())); });
  }

  void execute(const Words& words) {
    auto found = words.empty() ? commands_.end() : commands_.find(words[0]);
    if (found == commands_.end() || words.size() <= found->second.arity) {
      support::log("console", "not understood");
      return;
    }
    found->second.action(words);
    support::log("console", words[0] + " " + words[1] + " done");
  }

 private:
  struct Command {
    size_t arity;
    std::function<void(const Words&)> action;
  };

  void on(const std::string& name, size_t arity, std::function<void(const Words&)> action) {
    commands_[name] = {arity, std::move(action)};
  }

  static Trip read_trip(const Words& w) {
    return {w[1], w[2], "central", "airport", std::stoi(w[3]), std::stoi(w[4])};
  }

  void nest(const std::string& child, const std::string& parent) {
    if (Stop* stop = network_.find(child)) stop->parent = network_.find(parent);
  }

  void add_shuttle(const Trip& trip) {
    timetable_.add_trip(trip);
    timetable_.add_return(trip);
  }

  void quote(const std::string& from, const std::string& to) {
    std::printf("%d\n", fares::single(network_, from, to));
    describe(to);
  }

  void describe(const std::string& name) {
    if (const Stop* stop = network_.find(name)) std::puts(network_.step_free(*stop) ? "step-free" : "stairs");
  }

  void show_board(const std::string& language) {
    std::puts(signage_.board(timetable_.leaving("central"), language).c_str());
  }

  void print_ticket(const std::string& language) {
    std::puts(signage_.greeting(language).c_str());
    auto trips = timetable_.leaving("central");
    if (!trips.empty()) std::puts(signage_.badge(trips.front()).c_str());
  }

  void serve_kiosk(const Words& request) {
    std::thread worker([&] { execute(request); });
    worker.join();
  }

  std::map<std::string, Command> commands_;
  Network network_;
  Timetable timetable_;
  Signage signage_;
};

}  // namespace transit::app

int main(int argc, char** argv) {
  transit::app::Console console;
  for (int i = 1; i < argc; i++) console.execute(transit::support::split(argv[i]));
}
