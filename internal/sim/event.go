package sim

// An event is a fault that the simulator injects, or a path that it sees the
// core take. Runs count them, to show that none has become unreachable.
type event int

type eventKind uint8

const (
	// A quirk is how a healthy network behaves. It excuses nothing.
	quirk eventKind = iota
	// A fault is left out of the fault-free seeds and of every second act.
	fault
	// A path is observed, not injected.
	path
)

type eventInfo struct {
	name    string
	kind    eventKind
	percent int // the highest chance that a scenario gives it at each opportunity
}

// events is filled by the declarations below, and fixed from then on.
var events []eventInfo

func declare(kind eventKind, name string, percent int) event {
	events = append(events, eventInfo{name, kind, percent})
	return event(len(events) - 1)
}

var (
	splitRead      = declare(quirk, "split read", 80)
	shortWrite     = declare(quirk, "short write", 80)
	lateCompletion = declare(quirk, "late completion", 60)
	deadAddress    = declare(quirk, "dead address", 60)
	addressChange  = declare(quirk, "address change", 60)
	scriptFlushed  = declare(quirk, "server forgets its script", 40)
	slotMigrates   = declare(quirk, "slot migrates", 100)
	clientsSent    = declare(quirk, "worker sends clients away", 100)
	noDuplicate    = declare(quirk, "socket cannot be duplicated", 20)
	staleView      = declare(quirk, "stale view", 50)

	failover        = declare(fault, "failover", 100)
	clusterDown     = declare(fault, "cluster down", 80)
	lateFacts       = declare(fault, "facts come late", 50)
	serverStall     = declare(fault, "server stalls", 5)
	serverHang      = declare(fault, "server hangs", 3)
	serverReset     = declare(fault, "server resets", 4)
	serverOutage    = declare(fault, "server outage", 60)
	serverMove      = declare(fault, "server moves", 50)
	lateName        = declare(fault, "name resolves late", 30)
	refusedDial     = declare(fault, "refused dial", 40)
	silentDial      = declare(fault, "unanswered dial", 20)
	noDescriptor    = declare(fault, "out of descriptors", 15)
	idleClose       = declare(fault, "idle close", 40)
	garbageReply    = declare(fault, "garbage reply", 4)
	truncatedReply  = declare(fault, "truncated reply", 4)
	unaskedReply    = declare(fault, "unasked-for reply", 15)
	errorReply      = declare(fault, "error reply", 10)
	earlyError      = declare(fault, "early error reply", 30)
	refusedGreeting = declare(fault, "refused greeting", 30)
	badFraming      = declare(fault, "client sends bad framing", 40)
	clientLeaves    = declare(fault, "client leaves", 60)
	clientDeaf      = declare(fault, "client never reads", 40)
	clientStalls    = declare(fault, "client stalls within a request", 90)
	clientCutsShort = declare(fault, "client stops within a request", 40)

	halfClosed        = declare(path, "client half-closes", 0)
	clientRefused     = declare(path, "client past max_clients", 0)
	clientPaused      = declare(path, "client paused", 0)
	inputAfterPause   = declare(path, "input after a pause", 0)
	sendAfterClose    = declare(path, "write in flight at a close", 0)
	repliesHeld       = declare(path, "replies held for a batch", 0)
	throttled         = declare(path, "client throttled", 0)
	servedUnread      = declare(path, "client served though not reading", 0)
	trickled          = declare(path, "congested read", 0)
	uploadTurn        = declare(path, "upload given its turn", 0)
	shedForInput      = declare(path, "client shed for its requests", 0)
	shedForHeld       = declare(path, "client shed for unfinished replies", 0)
	shedForOutput     = declare(path, "client shed for unread replies", 0)
	backendShed       = declare(path, "backend shed", 0)
	replyTooLarge     = declare(path, "reply over the limit", 0)
	lingerEnded       = declare(path, "lingering client closed", 0)
	requestTimedOut   = declare(path, "request timed out", 0)
	partialRead       = declare(path, "partial read", 0)
	serverEjected     = declare(path, "server ejected", 0)
	serverDown        = declare(path, "server marked down", 0)
	probeFailed       = declare(path, "probe failed", 0)
	probeSucceeded    = declare(path, "probe succeeded", 0)
	clientTransferred = declare(path, "client changes worker", 0)
	drained           = declare(path, "drained", 0)
	committed         = declare(path, "transaction committed", 0)
	committedPerShard = declare(path, "transaction committed per shard", 0)
	watchTripped      = declare(path, "watched key changed", 0)
	watchLost         = declare(path, "watch lost", 0)
	crossSlot         = declare(path, "transaction across shards refused", 0)
	noExclusive       = declare(path, "past exclusive_connections", 0)
	waiterServed      = declare(path, "waiter served", 0)
	waiterReleased    = declare(path, "waiter released", 0)
	scriptLoaded      = declare(path, "script loaded again", 0)
	messageHeard      = declare(path, "message heard", 0)
	messageDue        = declare(path, "message checked for loss", 0)
	invalidated       = declare(path, "cached value invalidated", 0)
	cacheFlushed      = declare(path, "cache flushed", 0)
	redirectedMoved   = declare(path, "MOVED", 0)
	redirectedAsk     = declare(path, "ASK", 0)
	toldTryAgain      = declare(path, "TRYAGAIN", 0)
	replicaRead       = declare(path, "read from a replica", 0)
	quietlySkipped    = declare(path, "quiet command had no reply", 0)
	binarySpoken      = declare(path, "binary client", 0)
	reloaded          = declare(path, "reload", 0)
	serverAdded       = declare(path, "reload adds a server", 0)
	serverRemoved     = declare(path, "reload removes a server", 0)
	serverReweighted  = declare(path, "reload changes a weight", 0)
	serverReaddressed = declare(path, "reload changes an address", 0)
	passwordChanged   = declare(path, "reload changes the password", 0)
	connectionsCut    = declare(path, "reload lowers server_connections", 0)
	timeoutChanged    = declare(path, "reload changes the timeout", 0)
	connectionKept    = declare(path, "connection open after reloads", 0)
	exactReply        = declare(path, "exact reply", 0)
)

// Coverage counts how often each fault was injected and each path taken.
type Coverage map[string]int

// Add adds other's counts to c's.
func (c Coverage) Add(other Coverage) {
	for name, count := range other {
		c[name] += count
	}
}

// strikes decides whether e happens to who at this opportunity.
func (w *world) strikes(e event, who string) bool {
	chance := w.chances[e]
	if chance == 0 || (w.calm && events[e].kind == fault) || !w.percent(chance) {
		return false
	}
	w.saw(e, who)
	return true
}

func (w *world) saw(e event, who string) {
	w.counts[e]++
	w.note(who, events[e].name, nil)
}

func (w *world) coverage() Coverage {
	c := make(Coverage, len(events))
	for e, count := range w.counts {
		c[events[e].name] = count
	}
	return c
}
