// A shop's till. Usage: till STORE COMMAND...; those after "sync" are replayed on a thread.
#include <cstdio>
#include <ctime>
#include <sstream>
#include <thread>

#include "shop.h"

namespace {

void note(const std::string& text) {
  char stamp[32];
  time_t now = time(nullptr);
  strftime(stamp, sizeof stamp, "%F %T", gmtime(&now));
  fprintf(stderr, "%s INFO %s\n", stamp, text.c_str());
}

}  // namespace

namespace shop {

class Till {
 public:
  void execute(const std::string& line) {
    note("> " + line);
    std::istringstream words(line);
    std::string verb, a, b, c;
    words >> verb >> a >> b >> c;
    if (verb == "stock") catalog_.add(a, atoi(b.c_str()), c);
    else if (verb == "retire") catalog_.retire(a);
    else if (verb == "bundle") catalog_.define_bundle(a, b);
    else if (verb == "enrol") loyalty_.enrol(a);
    else if (verb == "close") ledger_.close_day();
    else if (verb == "scan") scan(a);
    else if (verb == "label") print_label(a);
    else if (verb == "margin") print_margin(a, atoi(b.c_str()));
    else if (verb == "pay") checkout(a);
    else if (verb == "refund") refund(a, b);
    else if (verb == "split") split_bill(atoi(a.c_str()));
    else if (verb == "tips") share_tips(atoi(a.c_str()));
    else if (verb == "clock-in") ++staff_;
    else if (verb == "deliver") deliver();
    else if (verb == "reserve") reserve(a);
    else note("unknown command");
  }

 private:
  void scan(const std::string& sku) {
    if (catalog_.find(sku)) cart_.push_back(sku);
  }

  int total() const {
    int cents = 0;
    for (const std::string& sku : cart_) cents += catalog_.gross_price(sku);
    return cents;
  }

  void print_label(const std::string& sku) { printf("%s %d\n", sku.c_str(), catalog_.gross_price(sku)); }

  void print_margin(const std::string& sku, int cost) { printf("%d\n", catalog_.net_price(sku) - cost); }

  void checkout(const std::string& card) {
    int cents = total();
    ledger_.post("sales", cents);
    if (!card.empty()) note("points: " + std::to_string(loyalty_.award(card, cents)));
    cart_.clear();
  }

  void refund(const std::string& sku, const std::string& card) {
    int cents = catalog_.gross_price(sku);
    ledger_.post("refunds", -cents);
    if (!card.empty()) loyalty_.award(card, -cents);
    note("refunded " + sku);
  }

  void split_bill(int guests) {
    for (int cents : shares(total(), guests)) ledger_.post("sales", cents);
    cart_.clear();
  }

  void share_tips(int cents) {
    for (int each : shares(cents, staff_)) printf("tip %d\n", each);
  }

  void deliver() {
    std::vector<std::string> items;
    for (const std::string& sku : cart_) catalog_.pick_list(sku, items);
    note("picking " + std::to_string(items.size()));
  }

  void reserve(const std::string& sku) {
    std::vector<std::string> items;
    catalog_.pick_list(sku, items);
    for (const std::string& item : items) note("reserved " + item);
  }

  Catalog catalog_;
  Ledger ledger_;
  Loyalty loyalty_;
  std::vector<std::string> cart_;
  int staff_ = 0;
};

void replay_offline(Till& till, const std::vector<std::string>& journal) {
  for (const std::string& line : journal) till.execute(line);
  note("in sync");
}

}  // namespace shop

int main(int argc, char** argv) {
  if (argc < 2) return 2;
  note(std::string("till opens in ") + argv[1]);
  shop::Till till;
  int i = 2;
  for (; i < argc && std::string(argv[i]) != "sync"; ++i) till.execute(argv[i]);
  if (i < argc) {
    std::vector<std::string> journal(argv + i + 1, argv + argc);
    std::thread([&] { shop::replay_offline(till, journal); }).join();
  }
}
