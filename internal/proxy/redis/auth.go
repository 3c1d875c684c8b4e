package redis

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"reflect"
	"slices"

	"nuthatch/internal/command"
	"nuthatch/internal/config"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
)

const defaultUser = "default"

func (id *identity) userName() string {
	if id.user == nil {
		return defaultUser
	}
	return id.user.Name
}

// open reports whether the pool serves clients that have not logged in.
func (p *protocol) open() bool { return len(p.users) == 0 }

// setUsers follows the configuration. Without users, clients share the backend's password.
func (p *protocol) setUsers() {
	cfg := p.config
	if p.users = cfg.Users; len(cfg.Users) == 0 && cfg.RedisAuth != "" {
		passwords := []config.PasswordHash{sha256.Sum256([]byte(cfg.RedisAuth))}
		p.users = []config.User{{Name: defaultUser, Passwords: passwords}, {Name: cmp.Or(cfg.RedisUser, defaultUser), Passwords: passwords}}
	}
	p.pool.EachClient(func(c *proxy.Client) {
		if s, ok := c.Session().(*session); ok {
			s.followUsers()
		}
	})
}

// followUsers judges the session by a new configuration.
func (s *session) followUsers() {
	switch {
	case !s.authenticated:
		s.authenticated = s.open()
	case !s.keepsLogin():
		s.log.Warn("closing client", "client", s.client.Peer().String(), "reason", "its user was revoked or limited", "user", s.identity.userName())
		// A postponed request can be what has made the worker take up the new
		// configuration, and is then served once more.
		s.authenticated = false
		s.client.Abandon()
	}
}

// keepsLogin binds a session to its user in a new configuration. As with Redis's
// requirepass, a new redis_auth alone logs nobody out.
func (s *session) keepsLogin() bool {
	if len(s.config.Users) == 0 && s.identity.user == nil {
		return true
	}
	if s.password == nil {
		return false
	}
	user, password := s.findUser(s.identity.userName(), *s.password)
	if user == nil || !s.mayBecome(user) {
		return false
	}
	s.become(user, password)
	return true
}

// mayBecome is false if the session has something under way that was not checked
// against user's limits.
func (s *session) mayBecome(user *config.User) bool {
	if s.client.Dialect().Database != 0 && user.Commands != nil && !slices.Contains(user.Commands, "select") {
		return false
	}
	old := s.identity.user
	engaged := s.inMulti() || s.identity.subscribes() || s.tracking != nil || s.client.Borrowed() > 0 ||
		(s.subs != nil && len(s.subs.joining) > 0)
	return !engaged || !hasLimits(user) || (old != nil && sameLimits(old, user))
}

func hasLimits(u *config.User) bool { return u.ReadOnly || u.Commands != nil || u.KeyPrefixes != nil }

func sameLimits(a, b *config.User) bool {
	return a.ReadOnly == b.ReadOnly && reflect.DeepEqual(a.Commands, b.Commands) && reflect.DeepEqual(a.KeyPrefixes, b.KeyPrefixes)
}

// findUser looks at every password of every user, so that its time tells nothing.
func (p *protocol) findUser(name string, given config.PasswordHash) (user *config.User, password *config.PasswordHash) {
	for i := range p.users {
		u := &p.users[i]
		named := subtle.ConstantTimeCompare([]byte(name), []byte(u.Name))
		for j := range u.Passwords {
			if named&subtle.ConstantTimeCompare(given[:], u.Passwords[j][:]) == 1 {
				user, password = u, &u.Passwords[j]
			}
		}
	}
	return user, password
}

func (s *session) become(user *config.User, password *config.PasswordHash) {
	s.authenticated, s.password, s.limited = true, password, hasLimits(user)
	if len(s.config.Users) == 0 {
		user = nil
	}
	s.roster.update(func() { s.identity.user = user })
}

func (s *session) logOut() {
	s.authenticated, s.password, s.limited = s.open(), nil, false
	if s.identity.user != nil {
		s.roster.update(func() { s.identity.user = nil })
	}
}

func (s *session) auth(_ *command.Command, req *resp.Request) {
	user := []byte(defaultUser)
	if req.Len() == 3 {
		user = req.Arg(1)
	}
	switch {
	case req.Len() > 3:
		s.syntaxError()
	case req.Len() == 2 && s.open():
		s.replyError("ERR AUTH <password> called without any password configured for the default user. ",
			"Are you sure your configuration is correct?")
	case s.client.AwaitReplies() && s.logIn(user, req.Arg(req.Len()-1)):
		s.client.Reply(replyOK)
	}
}

// logIn is false after replying with an error or postponing the request. The
// client is owed nothing, since a reply can depend on the user.
func (s *session) logIn(name, password []byte) bool {
	if s.open() && string(name) == defaultUser {
		s.authenticated = true
		return true
	}
	record, now := s.guesses.of(s.client.Peer(), name), s.pool.Now()
	if s.guessedAt == 0 {
		s.guessedAt = max(now, 1)
	}
	// The wait comes before the verdict, or its length would be the verdict.
	if delay := record.delay(now); delay > 0 && now-s.guessedAt < delay {
		s.client.Nap()
		return false
	}
	s.guessedAt = 0

	user, hash := s.findUser(string(name), sha256.Sum256(password))
	if record.note(user != nil, now); user == nil {
		s.replyError("WRONGPASS invalid username-password pair or user is disabled.")
		return false
	}
	if !s.mayBecome(user) {
		s.replyError("ERR this proxy cannot change to a user with other limits while subscribed, tracking or watching; send RESET first")
		return false
	}
	s.become(user, hash)
	return true
}

func (s *session) whoAmI(*command.Command, *resp.Request) {
	s.reply(resp.AppendBulk(s.out, s.identity.userName()))
}
