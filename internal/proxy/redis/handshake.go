package redis

import (
	"strconv"

	"nuthatch/internal/command"
	"nuthatch/internal/proxy"
	"nuthatch/internal/resp"
	"nuthatch/internal/topology"
)

// defaultDatabases is assumed of servers that do not say how many they have.
const defaultDatabases = 16

func (s *session) hello(_ *command.Command, req *resp.Request) {
	dialect := s.client.Dialect()
	if req.Len() > 1 {
		switch version, ok := resp.ParseInt(req.Arg(1)); {
		case !ok:
			s.replyError("ERR Protocol version is not an integer or out of range")
			return
		case version == 2:
			dialect.Version = 0
		case version == resp3:
			dialect.Version = resp3
		default:
			s.replyError("NOPROTO unsupported protocol version")
			return
		}
	}
	// Once the options are applied, only the servers' version is still awaited.
	if s.waitingSince == 0 && (!s.client.AwaitReplies() || !s.helloOptions(req)) {
		return
	}
	if !s.authenticated {
		usage := "HELLO AUTH"
		if s.since72() {
			usage = "HELLO <proto> AUTH"
		}
		s.replyError("NOAUTH HELLO must be called with the client already authenticated, otherwise the ", usage, " <user> <pass> ",
			"option can be used to authenticate the client and select the RESP protocol version at the same time")
		return
	}
	facts, ok := s.knownFacts()
	if !ok {
		return
	}
	version := versionOf(facts)
	if dialect.Version == resp3 && majorVersion(version) < 6 {
		s.replyError("NOPROTO unsupported protocol version: a server of the pool runs Redis ", version)
	} else if s.setDialect(dialect) {
		s.replyHello(facts)
	}
}

// helloOptions acts on AUTH and SETNAME, and replies with an error if it cannot.
func (s *session) helloOptions(req *resp.Request) bool {
	var user, password, name []byte
	for i := 2; i < req.Len(); i++ {
		switch option, left := req.Arg(i), req.Len()-i-1; {
		case command.IsWord(option, "auth") && left >= 2:
			user, password = req.Arg(i+1), req.Arg(i+2)
			i += 2
		case command.IsWord(option, "setname") && left >= 1:
			i++
			if name = req.Arg(i); (user == nil || s.since72()) && !s.labelOK(name, clientNames) {
				return false // Redis 7.0 stops at the first option that fails, and later ones check the name first
			}
		default:
			s.replyError("ERR Syntax error in HELLO option '", quote(option, quotedBytes), "'")
			return false
		}
	}
	if user != nil && !s.logIn(user, password) {
		return false
	}
	return name == nil || !s.authenticated || s.setName(name)
}

func (s *session) replyHello(facts *topology.Facts) {
	server, version := "redis", versionOf(facts)
	if facts.Valkey.Version != "" && !facts.Valkey.AsRedis {
		server, version = "valkey", facts.Valkey.Version
	}
	out := s.appendMap(s.out, 7)
	for _, text := range []string{"server", server, "version", version, "proto"} {
		out = resp.AppendBulk(out, text)
	}
	out = resp.AppendInteger(out, int64(max(s.client.Dialect().Version, 2)))
	out = resp.AppendInteger(resp.AppendBulk(out, "id"), s.identity.id)
	for _, text := range []string{"mode", "standalone", "role", "master", "modules"} {
		out = resp.AppendBulk(out, text)
	}
	s.reply(resp.AppendArray(out, 0))
}

// setDialect moves a client that is owed nothing to other backends, or replies
// with an error.
func (s *session) setDialect(dialect proxy.Dialect) bool {
	if dialect == s.client.Dialect() {
		return true
	}
	if s.watching() {
		s.replyError("ERR this proxy cannot change the database or protocol while keys are watched; send UNWATCH first")
		return false
	}
	s.client.SetDialect(dialect)
	s.roster.update(func() { s.identity.dialect = dialect })
	if s.tracking != nil {
		s.restartTracking()
	}
	return true
}

// selectDB takes 0 for the pool's own database, since that is where a client
// that never selects one finds itself.
func (s *session) selectDB(_ *command.Command, req *resp.Request) {
	db, ok := resp.ParseInt(req.Arg(1))
	if !ok {
		s.replyError("ERR value is not an integer or out of range")
		return
	}
	if db != int64(int32(db)) {
		s.replyError("ERR value is out of range, value must between -2147483648 and 2147483647")
		return
	}
	if db == int64(s.config.RedisDB) {
		db = 0
	}
	dialect := s.client.Dialect()
	if db != int64(dialect.Database) && !s.client.AwaitReplies() {
		return
	}
	if db != 0 && !s.hasDatabase(db) {
		return
	}
	if dialect.Database = int32(db); s.setDialect(dialect) {
		s.client.Reply(replyOK)
	}
}

// hasDatabase is false after replying with an error or postponing the request.
func (s *session) hasDatabase(db int64) bool {
	if s.config.Cluster {
		s.replyError("ERR SELECT is not allowed in cluster mode")
		return false
	}
	facts, ok := s.knownFacts()
	if !ok {
		return false
	}
	databases, err := strconv.ParseInt(facts.Config["databases"], 10, 32)
	if err != nil {
		databases = defaultDatabases
	}
	if db < 0 || db >= databases {
		s.replyError("ERR DB index is out of range")
		return false
	}
	return true
}

func (s *session) reset(*command.Command, *resp.Request) {
	if !s.client.AwaitReplies() {
		return
	}
	s.client.Forget()
	s.tx = nil
	s.dropSubscriptions()
	s.stopTracking() // closing the backends also ends any WATCH
	s.setDialect(proxy.Dialect{})
	s.setName(nil)
	s.logOut()
	s.reply(append(s.out, "+RESET\r\n"...))
}
