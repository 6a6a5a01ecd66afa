#include "audio.h"

#include <algorithm>
#include <cstdio>
#include <stdexcept>

namespace mix {

void note(const std::string& text) { std::fprintf(stderr, "mixdown: %s\n", text.c_str()); }

int parse_position(const std::string& text) {
  int minutes = 0, seconds = 0;
  if (std::sscanf(text.c_str(), "%d:%d", &minutes, &seconds) != 2)
    throw std::invalid_argument("not a position: " + text);
  if (seconds >= 60) throw std::range_error("too many seconds in " + text);
  return minutes * 60 + seconds;
}

namespace dsp {

long duration_ms(const Clip& clip) {
  long frames = static_cast<long>(clip.samples.size()) / clip.channels;
  return frames * 1000 / clip.rate;
}

void widen(Clip& clip, int channels) {
  std::vector<int32_t> wide(clip.samples.size() * 2);
  int32_t* out = wide.data();
  for (int32_t sample : clip.samples)
    for (int channel = 0; channel < channels; channel++) *out++ = sample;
  clip.samples.swap(wide);
  clip.channels = channels;
}

void pad(Clip& clip, long frames) { clip.samples.resize(clip.samples.size() + frames * clip.channels); }

namespace {
struct Gain : Effect {
  explicit Gain(int factor) : factor(factor) {}
  int32_t process(int32_t sample) override { return sample * factor; }
  int factor;
};
}  // namespace

std::unique_ptr<Effect> make_gain(int factor) { return std::make_unique<Gain>(factor); }

}  // namespace dsp

int32_t Track::sample_at(size_t index) const {
  int32_t sample = clip.samples[index];
  for (dsp::Effect* effect : inserts) sample = effect->process(sample);
  return sample;
}

long Track::peak() const {
  long peak = 0;
  for (size_t i = 0; i < clip.samples.size(); i++) peak = std::max(peak, std::labs(sample_at(i)));
  return peak;
}

void Track::freeze() {
  for (size_t i = 0; i < clip.samples.size(); i++) clip.samples[i] = sample_at(i);
  inserts.clear();
}

void Project::add_effect(const std::string& track, const std::string& name, int factor) {
  auto& slot = rack_[name];
  if (!slot) slot = dsp::make_gain(factor);
  tracks_[track].inserts.push_back(slot.get());
}

long Project::length_ms() const {
  long length = 0;
  for (const auto& [name, track] : tracks_) length = std::max(length, dsp::duration_ms(track.clip));
  return length;
}

void Transport::seek(int seconds) {
  std::lock_guard<std::mutex> guard(mutex_);
  position_ = seconds;
  for (auto& listener : listeners_) listener(seconds);
}

int Transport::position() {
  std::lock_guard<std::mutex> guard(mutex_);
  return position_;
}

}  // namespace mix
