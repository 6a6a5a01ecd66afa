// A cache of blobs. Usage: blobd REQUEST...; a request that begins with "peer" is served on a thread.
#include <cstdlib>
#include <cstring>
#include <memory>
#include <sstream>
#include <thread>

#include "store.h"

namespace server {

struct Subscription : blob::Watcher {
  void changed(const std::string& key) override { util::log("push", key); }
};

class Session {
 public:
  explicit Session(blob::Store& store) : store_(store) {}

  void handle(const std::string& request) {
    util::log("request", request);
    std::istringstream words(request);
    std::string verb, a, b;
    words >> verb >> a >> b;
    if (verb == "put") store_.put(a, b);
    else if (verb == "del") store_.erase(a);
    else if (verb == "move") rename(a, b);
    else if (verb == "flush") store_.clear();
    else if (verb == "subscribe") subscribe();
    else if (verb == "unsubscribe") subscription_.reset();
    else if (verb == "range") read_range(atoi(a.c_str()), atoi(b.c_str()));
    else if (verb == "tail") read_tail(atoi(a.c_str()));
    else if (verb == "login") login(a);
    else if (verb == "mirror") add_mirror(a);
    else if (verb == "export") export_to(a);
    else if (verb == "vacuum") compactor_ = std::thread([this] { store_.compact(); });
    else if (verb == "sync") store_.checkpoint();
    else if (verb == "backup") backup(a);
  }

  void close() {
    if (compactor_.joinable()) compactor_.join();
    store_.clear();
    free(realm_);
    free(spool_);
  }

 private:
  void subscribe() {
    subscription_ = std::make_unique<Subscription>();
    store_.watch(subscription_.get());
  }

  void rename(const std::string& from, const std::string& to) {
    store_.erase(from);
    store_.put(to, from);
  }

  void read_range(int first, int last) { util::log("extents", std::to_string(store_.load_extents(first, last))); }

  void read_tail(int from) { util::log("tail", std::to_string(store_.load_extents(from, kSegment))); }

  void set_realm(const std::string& user) {
    free(realm_);
    realm_ = util::duplicate(strchr(user.c_str(), '@'));
  }

  void login(const std::string& user) {
    set_realm(user);
    util::log("welcome", user);
  }

  void add_mirror(const std::string& address) {
    set_realm(address);
    util::log("mirroring", realm_);
  }

  std::string spool_folder() {
    if (!spool_) spool_ = util::duplicate(getenv("BLOBD_SPOOL"));
    return spool_;
  }

  void export_to(const std::string& file) { util::log("export", file + " by way of " + spool_folder()); }

  void backup(const std::string& folder) {
    store_.checkpoint();
    util::log("backup", folder.empty() ? spool_folder() : folder);
  }

  static constexpr int kSegment = 512;
  blob::Store& store_;
  std::unique_ptr<Subscription> subscription_;
  std::thread compactor_;
  char* realm_ = nullptr;
  char* spool_ = nullptr;
};

void serve_peer(Session& session, const std::string& request) {
  session.handle(request);
  util::log("acknowledged", request);
}

}  // namespace server

int main(int argc, char** argv) {
  blob::Store store;
  server::Session session(store);
  for (int i = 1; i < argc; ++i) {
    if (strncmp(argv[i], "peer ", 5) == 0) std::thread(server::serve_peer, std::ref(session), argv[i] + 5).join();
    else session.handle(argv[i]);
  }
  session.close();
}
