package topology

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"nuthatch/internal/config"
	"nuthatch/internal/redisconn"
	"nuthatch/internal/respvalue"
)

var errStranger = errors.New("another sentinel has taken a learnt one's address")

// A listedSentinel is one as another describes it.
type listedSentinel struct {
	at location
	id string
}

// A sentinelPoller puts the questions to one sentinel.
type sentinelPoller struct {
	pool       *Pool
	sentinels  []config.Server // the configured ones when this one was enlisted
	target     target
	link       link
	nextPeerAt time.Duration

	wantID     string          // empty for a configured sentinel, which is trusted by its address
	identified *redisconn.Conn // the connection that has passed identify
}

// poll reports each master that the sentinel knows to the pool. Now and then it
// also returns the other sentinels that watch them.
func (p *sentinelPoller) poll(ctx context.Context, cfg *config.Pool) (peers []listedSentinel, err error) {
	wantPeers := Now() >= p.nextPeerAt
	for _, line := range cfg.Servers {
		err := p.link.use(ctx, p.target, askTimeout, func(ctx context.Context, conn *redisconn.Conn) error {
			if err := p.identify(ctx, conn); err != nil {
				return err
			}
			report, err := readMaster(ctx, conn, line.Name)
			if err != nil || report.Port == 0 {
				return err
			}
			if cfg.ReadFrom != config.ReadMaster {
				if report.Replicas, err = readReplicas(ctx, conn, report); err != nil {
					return err
				}
			}
			report.Sentinel, report.askedUnder = p.target.at.String(), p.sentinels
			p.pool.SetMaster(report, Now())
			if wantPeers {
				peers, err = appendPeers(ctx, conn, peers, line.Name)
			}
			return err
		})
		if err != nil {
			return peers, err
		}
	}
	if wantPeers {
		p.nextPeerAt = Now() + peerListGap
	}
	return peers, nil
}

// identify keeps out another deployment's sentinel on a reused address, which may
// watch a master of the same name. One that cannot be asked for its ID passes:
// it is older than 6.2, or its ACL forbids the question.
func (p *sentinelPoller) identify(ctx context.Context, conn *redisconn.Conn) error {
	if p.wantID == "" || p.identified == conn {
		return nil
	}
	id, err := askOptional(ctx, conn, "SENTINEL", "myid")
	switch {
	case err != nil:
		return err
	case id.Text != "" && id.Text != p.wantID:
		return errStranger
	}
	p.identified = conn
	return nil
}

// readMaster returns a report with no Port if the sentinel does not know name.
//
// During a failover, SENTINEL master pairs the new epoch with the old address,
// so the address comes from get-master-addr-by-name. That is asked second, so
// that it is never older than the epoch, and both are asked again if it is newer.
func readMaster(ctx context.Context, conn *redisconn.Conn, name string) (report MasterReport, err error) {
	for range 2 {
		state, err := askOptional(ctx, conn, "SENTINEL", "master", name)
		if err != nil {
			return report, err
		}
		address, err := conn.Do(ctx, "SENTINEL", "get-master-addr-by-name", name)
		if err != nil {
			return report, err
		}
		report = MasterReport{Name: name, Troubled: hasFlag(state.Field("flags").Text, "s_down", "o_down", "failover_in_progress")}
		report.Epoch, _ = strconv.ParseUint(state.Field("config-epoch").Text, 10, 64)
		at := parseLocation(address.At(0), address.At(1))
		report.Host, report.Port = at.host, at.port
		if at == parseLocation(state.Field("ip"), state.Field("port")) {
			break
		}
	}
	return report, nil
}

func readReplicas(ctx context.Context, conn *redisconn.Conn, master MasterReport) ([]ReplicaReport, error) {
	list, err := conn.Do(ctx, "SENTINEL", "replicas", master.Name)
	if redisconn.IsRefusal(err) {
		list, err = askOptional(ctx, conn, "SENTINEL", "slaves", master.Name) // before Redis 5
	}
	var replicas []ReplicaReport
	for _, entry := range list.Items {
		at := parseLocation(entry.Field("ip"), entry.Field("port"))
		// The hosts cannot be compared: a replica may know its master by another name.
		follows := parsePort(entry.Field("master-port").Text) == master.Port && entry.Field("master-link-status").Text == "ok"
		unfit := hasFlag(entry.Field("flags").Text, "s_down", "o_down", "disconnected", "promoted", "reconf_sent", "reconf_inprog")
		if at.port != 0 {
			replicas = append(replicas, ReplicaReport{at.host, at.port, follows && !unfit})
		}
	}
	return replicas, err
}

func appendPeers(ctx context.Context, conn *redisconn.Conn, peers []listedSentinel, name string) ([]listedSentinel, error) {
	list, err := askOptional(ctx, conn, "SENTINEL", "sentinels", name)
	for _, entry := range list.Items {
		at := parseLocation(entry.Field("ip"), entry.Field("port"))
		// Sentinels never forget one of their kind, however long it has been dead.
		if at.port != 0 && !hasFlag(entry.Field("flags").Text, "s_down") {
			peers = append(peers, listedSentinel{at, entry.Field("runid").Text})
		}
	}
	return peers, err
}

// askOptional takes a refusal for an empty reply.
func askOptional(ctx context.Context, conn *redisconn.Conn, args ...string) (respvalue.Value, error) {
	reply, err := conn.Do(ctx, args...)
	if redisconn.IsRefusal(err) {
		return respvalue.Value{}, nil
	}
	return reply, err
}

// parseLocation returns the zero location unless both parts are good.
func parseLocation(host, port respvalue.Value) location {
	if at := (location{host: host.Text, port: parsePort(port.Text)}); at.host != "" && at.port != 0 {
		return at
	}
	return location{}
}

// hasFlag reports whether a list with commas holds any of wanted.
func hasFlag(list string, wanted ...string) bool {
	for flag := range strings.SplitSeq(list, ",") {
		if slices.Contains(wanted, flag) {
			return true
		}
	}
	return false
}

// parsePort returns 0 for anything but a port.
func parsePort(text string) uint16 {
	port, err := strconv.ParseUint(text, 10, 16)
	if err != nil {
		return 0
	}
	return uint16(port)
}
