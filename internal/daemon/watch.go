package daemon

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"time"

	"nuthatch/internal/config"
)

const (
	watchTick = 500 * time.Millisecond

	// maxWriterTicks is how long a file that stays open for writing delays a reload.
	maxWriterTicks = 60

	// retryTicks spaces out the attempts at a configuration that failed. Its
	// cause may be no file that is watched: a taken port, or a missing secret.
	retryTicks = 6
)

// A watcher tells when the files of a configuration have changed and come to
// rest. It polls, which sees through symbolic links, bind mounts and network
// file systems alike, for one stat of each file a tick.
type watcher struct {
	loaded  stamps // as of the last attempt to load
	seen    stamps // at the last tick
	ticks   int    // since either changed
	failing bool
}

// stamps holds what stat says of each path, or nil for a missing file.
type stamps map[string]fs.FileInfo

func (s stamps) again() stamps {
	now := stamps{}
	for path := range s {
		now[path], _ = os.Stat(path)
	}
	return now
}

func (s stamps) equal(other stamps) bool {
	return maps.EqualFunc(s, other, func(a, b fs.FileInfo) bool {
		if a == nil || b == nil {
			return a == nil && b == nil
		}
		return os.SameFile(a, b) && a.Size() == b.Size() && a.ModTime().Equal(b.ModTime())
	})
}

func newWatcher(configFile string) *watcher {
	if path, err := filepath.Abs(configFile); err == nil {
		configFile = path
	}
	return &watcher{loaded: stamps{configFile: nil}}
}

// loading comes before the files are read, so that no write after that is missed.
func (w *watcher) loading() {
	w.loaded = w.loaded.again()
	w.seen, w.ticks, w.failing = w.loaded, 0, true
}

// follow says that cfg was loaded. A file that it names for the first time may have
// changed again since it was read.
func (w *watcher) follow(cfg *config.Config) {
	loaded := stamps{}
	for _, path := range cfg.Files {
		info, known := w.loaded[path]
		if !known {
			info = cfg.Before[path]
		}
		loaded[path] = info
	}
	w.loaded, w.seen, w.failing = loaded, loaded, false
}

// tick reports whether to load now, and whether that only repeats a failed attempt.
func (w *watcher) tick() (due, retry bool) {
	if now := w.seen.again(); !now.equal(w.seen) {
		w.seen, w.ticks = now, 0
		return false, false
	}
	w.ticks++
	if w.seen.equal(w.loaded) {
		return w.failing && w.ticks >= retryTicks, true
	}
	for path, info := range w.seen {
		if w.ticks < maxWriterTicks && info != nil && info.Mode().IsRegular() && beingWritten(path) {
			return false, false
		}
	}
	return true, false
}
