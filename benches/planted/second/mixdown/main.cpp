// A multitrack audio editor that takes its edits as arguments.
#include <cstdio>
#include <sstream>
#include <thread>

#include "audio.h"

namespace mix::ui {

struct Edit {
  std::string verb, target, value;
};

class Editor {
 public:
  void apply(const Edit& edit) {
    note(edit.verb + " " + edit.target);
    int number = std::atoi(edit.value.c_str());
    if (edit.verb == "record") record(edit.target, number);
    else if (edit.verb == "gain") project_.add_effect(edit.target, edit.value, 2);
    else if (edit.verb == "unplug") project_.remove_effect(edit.target);
    else if (edit.verb == "widen") dsp::widen(project_.track(edit.target).clip, number);
    else if (edit.verb == "pad") dsp::pad(project_.track(edit.target).clip, number * 48000L);
    else if (edit.verb == "align") align(edit.target);
    else if (edit.verb == "freeze") project_.track(edit.target).freeze();
    else if (edit.verb == "drop") project_.drop(edit.target);
    else if (edit.verb == "info") show_track(edit.target);
    else if (edit.verb == "seek") transport_.seek(parse_position(edit.target));
    else if (edit.verb == "mark") add_marker(edit.target, edit.value);
    else if (edit.verb == "loop") set_loop(edit.target, edit.value);
    else if (edit.verb == "follow") transport_.on_move([this](int) { refresh_clock(); });
    else if (edit.verb == "bounce") bounce(edit.target);
    edits_++;
  }

 private:
  void record(const std::string& name, int rate) {
    Clip& clip = project_.track(name).clip;
    clip.rate = rate;
    clip.samples.resize(300);
    for (size_t i = 0; i < clip.samples.size(); i++) clip.samples[i] = 1000 + static_cast<int32_t>(i * 37 % 900);
  }

  void align(const std::string& name) {
    Clip& clip = project_.track(name).clip;
    dsp::pad(clip, static_cast<long>(transport_.position()) * clip.rate);
    note("aligned " + name);
  }

  void show_track(const std::string& name) {
    const Track& track = project_.track(name);
    std::printf("%ld ms, peak %ld\n", dsp::duration_ms(track.clip), track.peak());
  }

  void add_marker(const std::string& name, const std::string& at) { markers_[name] = parse_position(at); }

  void set_loop(const std::string& from, const std::string& to) {
    add_marker("loop-end", to);
    transport_.seek(parse_position(from));
    note("looping");
  }

  void refresh_clock() { std::printf("at %d s\n", transport_.position()); }

  void render(const std::string& name) {
    transport_.seek(0);
    long length = project_.length_ms();
    std::printf("rendered %ld ms, peak %ld\n", length, project_.track(name).peak());
  }

  void bounce(const std::string& name) {
    std::thread renderer(&Editor::render, this, name);
    renderer.join();
  }

  Project project_;
  Transport transport_;
  std::map<std::string, int> markers_;
  int edits_ = 0;
};

}  // namespace mix::ui

int main(int argc, char** argv) {
  mix::ui::Editor editor;
  for (int i = 1; i < argc; i++) {
    mix::ui::Edit edit;
    std::istringstream(argv[i]) >> edit.verb >> edit.target >> edit.value;
    editor.apply(edit);
  }
}
