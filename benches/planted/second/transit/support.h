#pragma once

#include <cstdio>
#include <map>
#include <sstream>
#include <string>
#include <vector>

namespace transit::support {

using Words = std::vector<std::string>;

inline void log(const char* topic, const std::string& text) {
  std::fprintf(stderr, "transit[%s] %s\n", topic, text.c_str());
}

inline Words split(const std::string& line) {
  std::istringstream in(line);
  Words words;
  for (std::string word; in >> word;) words.push_back(word);
  return words;
}

class Dictionary {
 public:
  void define(const std::string& key, const std::string& text) { entries_[key] = text; }

  const std::string& text_for(const std::string& key) const { return entries_.at(key); }

 private:
  std::map<std::string, std::string> entries_;
};

}  // namespace transit::support
