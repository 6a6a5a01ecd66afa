#pragma once
#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <vector>

namespace util {

void log(const char* what, const std::string& detail);
char* duplicate(const char* text);

}  // namespace util

namespace blob {

struct Watcher {
  virtual ~Watcher() = default;
  virtual void changed(const std::string& key) = 0;
};

struct Entry {
  char* label;
  char* body;
};

struct Extent {
  uint64_t offset, length, checksum;
};

class Store {
 public:
  void put(const std::string& key, const std::string& origin);
  void erase(const std::string& key);
  void clear();
  void watch(Watcher* watcher) { watchers_.push_back(watcher); }
  void compact();
  void checkpoint();
  size_t load_extents(int first, int last);

 private:
  void notify(const std::string& key);
  void release(Entry& entry);

  std::mutex index_lock_, journal_lock_;
  std::map<std::string, Entry> index_;
  std::vector<Watcher*> watchers_;
  std::vector<Extent> extents_;
  int generation_ = 0;
};

}  // namespace blob
