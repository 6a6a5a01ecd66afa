#include "shop.h"

#include <cassert>

namespace shop {

Catalog::Catalog() {
  add("tea", 350, "food");
  add("mug", 900, "standard");
}

void Catalog::add(const std::string& sku, int cents, const std::string& tax_class) {
  products_[sku] = Product{cents, tax_class, {}};
}

void Catalog::retire(const std::string& sku) { products_.erase(sku); }

void Catalog::define_bundle(const std::string& sku, const std::string& part) {
  Product& bundle = products_[sku];
  bundle.tax_class = "standard";
  bundle.parts.push_back(part);
}

const Product* Catalog::find(const std::string& sku) const {
  auto found = products_.find(sku);
  return found == products_.end() ? nullptr : &found->second;
}

int Catalog::net_price(const std::string& sku) const { return find(sku)->cents; }

int Catalog::gross_price(const std::string& sku) const {
  int net = net_price(sku);
  return net + net * tax_rate(find(sku)->tax_class) / 100;
}

void Catalog::pick_list(const std::string& sku, std::vector<std::string>& out) const {
  const Product* product = find(sku);
  if (product && !product->parts.empty()) pick_parts(*product, out);
  out.push_back(sku);
}

void Catalog::pick_parts(const Product& bundle, std::vector<std::string>& out) const {
  for (const std::string& part : bundle.parts) pick_list(part, out);
}

int tax_rate(const std::string& tax_class) {
  static const std::map<std::string, int> rates{{"food", 7}, {"standard", 19}};
  return rates.at(tax_class);
}

void Ledger::post(const std::string& account, int cents) {
  assert(open_ && "the day is closed");
  assert(cents != 0);
  balances_[account] += cents;
}

int Loyalty::award(const std::string& card, int cents) { return points_.at(card) += cents / 100; }

std::vector<int> shares(int cents, int people) {
  int each = cents / people;
  std::vector<int> result(people, each);
  result.front() += cents - each * people;
  return result;
}

}  // namespace shop
