#include "store.h"

#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>

namespace util {

void log(const char* what, const std::string& detail) {
  fprintf(stderr, "blobd[%d]: %s %.60s\n", getpid(), what, detail.c_str());
}

char* duplicate(const char* text) {
  size_t size = strlen(text) + 1;
  return static_cast<char*>(memcpy(malloc(size), text, size));
}

}  // namespace util

namespace blob {
namespace {

constexpr size_t kLabel = 200, kBlock = 2048;

void write_label(char* label, const std::string& origin) {
  for (size_t i = 0; i < origin.size() && i < kLabel - 1; ++i) sprintf(label + 2 * i, "%02x", origin[i] & 0xff);
}

void wait_for_disk() { usleep(150000); }

}  // namespace

void Store::put(const std::string& key, const std::string& origin) {
  Entry entry{static_cast<char*>(malloc(kLabel)), static_cast<char*>(calloc(1, kBlock))};
  write_label(entry.label, origin);
  auto [slot, fresh] = index_.emplace(key, entry);
  if (!fresh) {
    release(slot->second);
    slot->second = entry;
  }
  notify(key);
}

void Store::erase(const std::string& key) {
  auto found = index_.find(key);
  if (found == index_.end()) return;
  release(found->second);
  index_.erase(found);
  notify(key);
}

void Store::clear() {
  for (auto& item : index_) release(item.second);
  index_.clear();
}

void Store::release(Entry& entry) {
  free(entry.body);
  free(entry.label);
  ++generation_;
}

void Store::notify(const std::string& key) {
  for (Watcher* watcher : watchers_) watcher->changed(key);
}

void Store::compact() {
  std::lock_guard<std::mutex> index(index_lock_);
  wait_for_disk();
  std::lock_guard<std::mutex> journal(journal_lock_);
  extents_.clear();
}

void Store::checkpoint() {
  std::lock_guard<std::mutex> journal(journal_lock_);
  wait_for_disk();
  std::lock_guard<std::mutex> index(index_lock_);
  ++generation_;
}

size_t Store::load_extents(int first, int last) {
  uint32_t count = last - first;
  extents_.resize(count);
  return extents_.size();
}

}  // namespace blob
