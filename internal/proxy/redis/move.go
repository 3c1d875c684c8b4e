package redis

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"nuthatch/internal/command"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
)

// savedSession is a session on its way to another process. Every later release
// must read what this one writes: add fields, and never change one.
type savedSession struct {
	// Needs names what a reader must not ignore. This release knows of nothing.
	Needs []string `json:"needs,omitempty"`

	ID             int64   `json:"id"`
	AgeSeconds     float64 `json:"age_seconds,omitempty"`
	RESP           uint8   `json:"resp"`
	Database       int32   `json:"database,omitempty"` // 0 is the pool's own
	Name           string  `json:"name,omitempty"`
	Library        string  `json:"library,omitempty"`
	LibraryVersion string  `json:"library_version,omitempty"`

	Authenticated  bool         `json:"authenticated"`
	User           string       `json:"user,omitempty"` // one of the pool's users
	PasswordSHA256 []byte       `json:"password_sha256,omitempty"`
	Limits         *savedLimits `json:"limits,omitempty"`

	Multi    *savedMulti    `json:"multi,omitempty"`
	Tracking *savedTracking `json:"tracking,omitempty"`

	Channels      [][]byte `json:"channels,omitempty"`
	Patterns      [][]byte `json:"patterns,omitempty"`
	ShardChannels [][]byte `json:"shard_channels,omitempty"`
	Seam          string   `json:"seam,omitempty"`         // the channel on which the old process awaits the marks
	SeamServers   []string `json:"seam_servers,omitempty"` // the addresses at which it does
}

// savedLimits are those of the user, against which the rest of the state was checked.
type savedLimits struct {
	ReadOnly    bool     `json:"read_only,omitempty"`
	Commands    []string `json:"commands,omitempty"`
	KeyPrefixes [][]byte `json:"key_prefixes,omitempty"`
}

func toBytes(texts []string) (list [][]byte) {
	for _, text := range texts {
		list = append(list, []byte(text))
	}
	return list
}

func toStrings(list [][]byte) (texts []string) {
	for _, text := range list {
		texts = append(texts, string(text))
	}
	return texts
}

type savedMulti struct {
	Commands []byte `json:"commands"` // as RESP arrays
	Spoiled  bool   `json:"spoiled,omitempty"`
}

type savedTracking struct {
	Broadcast bool     `json:"bcast,omitempty"`
	OptIn     bool     `json:"optin,omitempty"`
	OptOut    bool     `json:"optout,omitempty"`
	NoLoop    bool     `json:"noloop,omitempty"`
	Caching   bool     `json:"caching,omitempty"`
	Prefixes  [][]byte `json:"prefixes,omitempty"`
}

func (v *savedSession) topics() [topicKinds]*[][]byte {
	return [topicKinds]*[][]byte{channels: &v.Channels, patterns: &v.Patterns, shardChannels: &v.ShardChannels}
}

func (s *session) PrepareMove() proxy.Readiness {
	switch {
	case s.watching():
		return proxy.MoveLater
	case s.identity.subscribes() && !s.prepareSeam():
		return proxy.MoveSoon
	default:
		return proxy.MoveNow
	}
}

func (s *session) Save() []byte {
	id := &s.identity
	v := savedSession{
		ID: id.id, AgeSeconds: (s.pool.Now() - id.since).Seconds(), RESP: max(id.dialect.Version, 2), Database: id.dialect.Database,
		Name: id.name, Library: id.library, LibraryVersion: id.version, Authenticated: s.authenticated,
	}
	if id.user != nil {
		v.User = id.user.Name
	}
	if s.limited {
		v.Limits = &savedLimits{ReadOnly: id.user.ReadOnly, Commands: id.user.Commands, KeyPrefixes: toBytes(id.user.KeyPrefixes)}
	}
	if s.password != nil {
		v.PasswordSHA256 = s.password[:]
	}
	if s.inMulti() {
		v.Multi = &savedMulti{Commands: s.client.Remembered(), Spoiled: s.tx.spoiled}
	}
	if t := s.tracking; t != nil {
		v.Tracking = &savedTracking{Broadcast: t.broadcast, OptIn: t.optIn, OptOut: t.optOut, NoLoop: t.noLoop, Caching: t.caching}
		v.Tracking.Prefixes = toBytes(t.prefixes)
		s.stopTracking()
	}
	if id.subscribes() {
		for kind, names := range v.topics() {
			*names = toBytes(s.subscribedTo(topicKind(kind)))
		}
		v.Seam, v.SeamServers = s.beginLeaving()
	}
	state, err := json.Marshal(v)
	if err != nil {
		panic(fmt.Sprintf("redis: saving client %d: %v", id.id, err))
	}
	return state
}

func (s *session) Restore(state []byte) error {
	var v savedSession
	if err := json.Unmarshal(state, &v); err != nil || (v.RESP != 2 && v.RESP != resp3) {
		return errors.New("its state is not that of a Redis client")
	}
	if len(v.Needs) > 0 {
		return fmt.Errorf("its state needs %q, which this release lacks", v.Needs)
	}
	dialect := proxy.Dialect{Database: v.Database}
	if v.RESP == resp3 {
		dialect.Version = resp3
	}
	s.setDialect(dialect)
	s.client.Charge(len(v.Name) + len(v.Library) + len(v.LibraryVersion))
	s.roster.update(func() {
		id := &s.identity
		id.id, id.since = v.ID, id.since-time.Duration(v.AgeSeconds*float64(time.Second))
		id.labels = &labels{name: v.Name, library: v.Library, version: v.LibraryVersion}
	})
	if err := s.restoreMulti(v.Multi); err != nil {
		return err
	}
	s.restoreTracking(v.Tracking)
	s.restoreSubscriptions(&v)
	return s.restoreLogin(&v)
}

// restoreLogin comes last, so that it judges the session as a reload would.
func (s *session) restoreLogin(v *savedSession) error {
	if !v.Authenticated {
		return nil
	}
	s.authenticated = true
	if len(v.PasswordSHA256) == len(config.PasswordHash{}) {
		s.password = (*config.PasswordHash)(v.PasswordSHA256)
	}
	if v.User != "" {
		user := &config.User{Name: v.User}
		if l := v.Limits; l != nil {
			user.ReadOnly, user.Commands, user.KeyPrefixes = l.ReadOnly, l.Commands, toStrings(l.KeyPrefixes)
		}
		s.roster.update(func() { s.identity.user = user })
	}
	if !s.keepsLogin() {
		return errors.New("its user was revoked or limited")
	}
	return nil
}

// restoreMulti checks the commands anew, since the pool's settings may have changed.
func (s *session) restoreMulti(v *savedMulti) error {
	if v == nil {
		return nil
	}
	tx := s.transaction()
	tx.open, tx.spoiled = true, v.Spoiled || !s.client.Remember(v.Commands)
	req := &s.other
	defer req.Reset()
	for rest := v.Commands; len(rest) > 0; tx.commands++ {
		before := len(rest)
		if rest = req.Next(rest); len(rest) == before {
			return errors.New("its transaction is damaged")
		}
		cmd := s.lookup(req)
		tx.blocks = tx.blocks || cmd.Route == command.Blocks
		tx.spoiled = tx.spoiled || cmd == &forgotten || s.whyBarred(cmd) != "" || s.whyNotQueued(cmd) != ""
	}
	return nil
}

// restoreTracking has the client drop its cache, which no server tracks any more.
func (s *session) restoreTracking(v *savedTracking) {
	if v == nil {
		return
	}
	mode := trackingMode{broadcast: v.Broadcast, optIn: v.OptIn, optOut: v.OptOut, noLoop: v.NoLoop}
	s.tracking = &tracking{trackingMode: mode, prefixes: toStrings(v.Prefixes), caching: v.Caching}
	slices.Sort(s.tracking.prefixes)
	s.client.Charge(s.tracking.bytes())
	s.invalidateAll()
	s.restartTracking()
}

func (s *session) restoreSubscriptions(v *savedSession) {
	for kind, names := range v.topics() {
		for _, name := range *names {
			if s.subscriber().byName[kind][string(name)] == nil {
				sub := s.newSubscription(topicKind(kind), name)
				sub.topic.inherited = true
				s.join(sub)
			}
		}
	}
	if v.Seam != "" && s.subs != nil {
		s.beginArriving(v.Seam, v.SeamServers)
	}
}
