package daemon

import (
	"log/slog"
	"strconv"

	systemd "github.com/coreos/go-systemd/v22/daemon"
)

// A notifier tells systemd how the service is, if systemd asked to be told.
type notifier struct{ log *slog.Logger }

func (n notifier) ready()    { n.tell(systemd.SdNotifyReady) }
func (n notifier) stopping() { n.tell(systemd.SdNotifyStopping) }

func (n notifier) reloading() {
	n.tell(systemd.SdNotifyReloading + "\n" + systemd.SdNotifyMonotonicUsec())
}

// mainProcess is the last thing that systemd hears from this process.
func (n notifier) mainProcess(pid int) {
	n.tell("MAINPID=" + strconv.Itoa(pid) + "\n" + systemd.SdNotifyReady)
}

func (n notifier) tell(state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		n.log.Warn("cannot notify systemd", "error", err.Error())
	}
}
