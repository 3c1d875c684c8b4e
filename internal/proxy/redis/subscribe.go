package redis

import (
	"maps"
	"slices"

	"nuthatch/internal/command"
	"nuthatch/internal/resp"
)

// subscriptionBytes is about what a subscription and its topic cost beside the name.
const subscriptionBytes = 400

// A subscriber is the state of a client that has subscribed to something.
type subscriber struct {
	byName [topicKinds]map[string]*subscription

	// While a command waits for the servers: the subscriptions that it adds, the
	// topics that it waits on, and its reply if that is known.
	joining  []*subscription
	awaited  []*topic
	farewell []byte
	// early holds the messages for joining, which follow the reply. A server
	// counts the client as their receiver before the others have confirmed.
	early []byte
}

// A subscription is one client's hold on a topic.
type subscription struct {
	session *session
	topic   *topic
	index   int  // in the topic's subscribers
	joined  bool // the client has been told
}

// onlySubscribes reports whether the connection carries nothing but messages.
func (s *session) onlySubscribes() bool { return s.identity.subscribes() && !s.resp3() }

func (s *session) subscriber() *subscriber {
	if s.subs == nil {
		s.subs = &subscriber{byName: [topicKinds]map[string]*subscription{{}, {}, {}}}
	}
	return s.subs
}

// subscribe answers once the servers have, so that whatever is published after
// the reply arrives.
func (kind topicKind) subscribe(s *session, _ *command.Command, req *resp.Request) {
	if !s.client.AwaitReplies() {
		return
	}
	subs := s.subscriber()
	for i := 1; i < req.Len() && s.waitingSince == 0; i++ {
		if subs.byName[kind][string(req.Arg(i))] != nil {
			continue
		}
		if s.pool.Budget().Used() > s.pool.Budget().Limit() {
			s.refuseSubscriptions(resp.AppendError(s.out, "ERR too many subscriptions for this --max-memory"))
			return
		}
		sub := s.newSubscription(kind, req.Arg(i))
		subs.joining, subs.awaited = append(subs.joining, sub), append(subs.awaited, sub.topic)
	}
	if !s.awaitServers() {
		return
	}
	for _, sub := range subs.joining {
		if refusal := sub.topic.refusal; refusal != "" {
			s.refuseSubscriptions(append(s.out, refusal...))
			return
		}
	}

	for _, sub := range subs.joining {
		s.hub.checkSubscribed(sub.topic)
	}
	subs.joining = nil
	out := s.out
	for i := 1; i < req.Len(); i++ {
		s.join(subs.byName[kind][string(req.Arg(i))])
		out = s.appendConfirmation(out, kind, topicWords[kind].subscribe, req.Encoded(i, i+1))
	}
	s.reply(append(out, s.takeEarly()...))
}

// keepEarly copies a server's message for a subscription that has not joined.
func (s *session) keepEarly(message []byte) {
	kind := message[0]
	if s.resp3() {
		kind = '>'
	}
	s.subs.early = append(append(s.subs.early, kind), message[1:]...)
	s.client.Charge(len(message))
}

func (s *session) takeEarly() []byte {
	early := s.subs.early
	s.subs.early = nil
	s.client.Charge(-len(early))
	return early
}

// newSubscription returns one whose messages are kept until join.
func (s *session) newSubscription(kind topicKind, name []byte) *subscription {
	t := s.hub.hold(kind, name)
	sub := &subscription{session: s, topic: t, index: len(t.subscribers)}
	t.subscribers = append(t.subscribers, sub)
	s.census.change(kind, t.name, 1, len(t.subscribers) > 1)
	s.subscriber().byName[kind][sub.topic.name] = sub
	s.client.Charge(subscriptionBytes + len(name))
	return sub
}

func (s *session) refuseSubscriptions(reply []byte) {
	for _, sub := range s.subs.joining {
		s.leave(sub)
	}
	s.subs.joining, s.subs.awaited = nil, nil
	s.takeEarly()
	s.reply(reply)
}

// awaitServers reports whether the servers have answered about the awaited
// topics. If not, the request is postponed.
func (s *session) awaitServers() bool {
	subs := s.subs
	subs.awaited = slices.DeleteFunc(subs.awaited, func(t *topic) bool { return t.unanswered == 0 && !s.hub.connecting() })
	if len(subs.awaited) > 0 && s.waitingSince == 0 {
		last := subs.awaited[len(subs.awaited)-1]
		last.waiters = append(last.waiters, s.client)
	}
	if !s.waitFor(len(subs.awaited) == 0, connectPatience) {
		return false
	}
	for _, t := range subs.awaited {
		t.waiters = nil // a server is late, and the others have their own patience
	}
	subs.awaited = nil
	return true
}

func (s *session) join(sub *subscription) {
	if !sub.joined {
		sub.joined = true
		s.pool.CountSubscriptions(1)
		s.roster.update(func() { s.identity.subscriptions[sub.topic.kind]++ })
	}
}

func (s *session) leave(sub *subscription) {
	t := sub.topic
	last := len(t.subscribers) - 1
	t.subscribers[sub.index], t.subscribers[last].index = t.subscribers[last], sub.index
	t.subscribers[last], t.subscribers = nil, t.subscribers[:last]
	s.census.change(t.kind, t.name, -1, last > 0)
	if sub.joined {
		s.pool.CountSubscriptions(-1)
		s.roster.update(func() { s.identity.subscriptions[t.kind]-- })
	}
	delete(s.subs.byName[t.kind], t.name)
	s.client.Charge(-subscriptionBytes - len(t.name))
	s.hub.release(t)
}

// appendConfirmation appends the reply about one topic, whose name is encoded.
func (s *session) appendConfirmation(dst []byte, kind topicKind, word string, name []byte) []byte {
	counts := &s.identity.subscriptions
	count := counts[channels] + counts[patterns]
	if kind == shardChannels {
		count = counts[shardChannels]
	}
	return resp.AppendInteger(append(resp.AppendBulk(s.appendAggregate(dst, '>', 3), word), name...), int64(count))
}

// unsubscribe waits for the client's earlier commands, and then for the servers,
// so that a PUBLISH before or after it counts right.
func (kind topicKind) unsubscribe(s *session, _ *command.Command, req *resp.Request) {
	if !s.client.AwaitReplies() {
		return
	}
	subs := s.subscriber()
	if s.waitingSince == 0 {
		for _, name := range s.namesToLeave(kind, req) {
			if sub := subs.byName[kind][name]; sub != nil {
				s.leave(sub)
				subs.awaited = append(subs.awaited, sub.topic)
			}
			subs.farewell = s.appendConfirmation(subs.farewell, kind, topicWords[kind].unsubscribe, resp.AppendBulk(nil, name))
		}
		if subs.farewell == nil {
			subs.farewell = s.appendConfirmation(nil, kind, topicWords[kind].unsubscribe, null(s.resp3()))
		}
	}
	if s.awaitServers() {
		s.client.Reply(subs.farewell)
		subs.farewell = nil
	}
}

func (s *session) subscribedTo(kind topicKind) []string {
	return slices.Sorted(maps.Keys(s.subs.byName[kind]))
}

func (s *session) namesToLeave(kind topicKind, req *resp.Request) []string {
	if req.Len() == 1 {
		return s.subscribedTo(kind)
	}
	names := make([]string, 0, req.Len()-1)
	for i := 1; i < req.Len(); i++ {
		names = append(names, string(req.Arg(i)))
	}
	return names
}

func (s *session) dropSubscriptions() {
	if s.subs == nil {
		return
	}
	for _, byName := range s.subs.byName {
		for _, name := range slices.Sorted(maps.Keys(byName)) {
			s.leave(byName[name])
		}
	}
	s.takeEarly()
	s.subs = nil
}
