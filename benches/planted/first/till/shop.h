#pragma once
#include <map>
#include <string>
#include <vector>

namespace shop {

struct Product {
  int cents;
  std::string tax_class;
  std::vector<std::string> parts;
};

class Catalog {
 public:
  Catalog();
  const Product* find(const std::string& sku) const;
  void define_bundle(const std::string& sku, const std::string& part);
  void add(const std::string& sku, int cents, const std::string& tax_class);
  void retire(const std::string& sku);
  int net_price(const std::string& sku) const;
  int gross_price(const std::string& sku) const;
  void pick_list(const std::string& sku, std::vector<std::string>& out) const;

 private:
  void pick_parts(const Product& bundle, std::vector<std::string>& out) const;
  std::map<std::string, Product> products_;
};

class Ledger {
 public:
  void post(const std::string& account, int cents);
  void close_day() { open_ = false; }

 private:
  bool open_ = true;
  std::map<std::string, long> balances_;
};

class Loyalty {
 public:
  void enrol(const std::string& card) { points_[card] = 0; }
  int award(const std::string& card, int cents);

 private:
  std::map<std::string, int> points_;
};

int tax_rate(const std::string& tax_class);
std::vector<int> shares(int cents, int people);

}  // namespace shop
