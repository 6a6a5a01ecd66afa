#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

namespace mix {

void note(const std::string& text);
int parse_position(const std::string& text);

struct Clip {
  int rate = 48000;
  int channels = 1;
  std::vector<int32_t> samples;
};

namespace dsp {
long duration_ms(const Clip& clip);
void widen(Clip& clip, int channels);
void pad(Clip& clip, long frames);

struct Effect {
  virtual ~Effect() = default;
  virtual int32_t process(int32_t sample) = 0;
};

std::unique_ptr<Effect> make_gain(int factor);
}  // namespace dsp

struct Track {
  Clip clip;
  std::vector<dsp::Effect*> inserts;
  long peak() const;
  void freeze();
  int32_t sample_at(size_t index) const;
};

class Project {
 public:
  Track& track(const std::string& name) { return tracks_[name]; }
  void drop(const std::string& name) { tracks_.erase(name); }
  void add_effect(const std::string& track, const std::string& name, int factor);
  void remove_effect(const std::string& name) { rack_.erase(name); }
  long length_ms() const;

 private:
  std::map<std::string, Track> tracks_;
  std::map<std::string, std::unique_ptr<dsp::Effect>> rack_;
};

class Transport {
 public:
  void on_move(std::function<void(int)> listener) { listeners_.push_back(std::move(listener)); }
  void seek(int seconds);
  int position();

 private:
  std::mutex mutex_;
  int position_ = 0;
  std::vector<std::function<void(int)>> listeners_;
};

}  // namespace mix
