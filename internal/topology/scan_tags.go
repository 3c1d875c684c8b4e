package topology

import (
	"hash/crc32"
	"time"
)

// tagRest is how long a tag stays out of use after its server was replaced.
const tagRest = time.Hour

// scanTags chooses the tag with which SCAN cursors name a Sentinel pool's master,
// or all the masters of a cluster. The tag is a hash, so that every proxy has the
// same. A cursor has room for only eight bits of it, so a successor whose hash
// was lately in use takes the next free tag, and no cursor passes for its own.
// It returns to its hash afterwards, which is what a proxy that started later has.
type scanTags struct {
	owner   string
	current uint8 // 0 if none is chosen
	retired map[uint8]retiredTag
}

// A retiredTag can be taken back by its owner, as after a failover and back.
type retiredTag struct {
	owner string
	at    time.Duration
}

func identity(text string) uint8 { return uint8(crc32.ChecksumIEEE([]byte(text))) }

// tagFor returns the tag of owner, whose hash that is. A tag is never 0.
func (t *scanTags) tagFor(owner string, hash uint8, now time.Duration) uint8 {
	hash = max(hash, 1)
	if owner != t.owner || (t.current != hash && t.isFree(hash, now)) {
		t.retire(t.owner, now)
	}
	if t.current == 0 {
		t.owner, t.current = owner, hash
		for tried := 0; tried < 255 && !t.isFree(t.current, now); tried++ {
			t.current = t.current%255 + 1
		}
	}
	return t.current
}

func (t *scanTags) isFree(tag uint8, now time.Duration) bool {
	last, retired := t.retired[tag]
	return !retired || last.owner == t.owner || now-last.at >= tagRest
}

// retire keeps the current tag from all but owner, which may be nobody.
func (t *scanTags) retire(owner string, now time.Duration) {
	if t.current == 0 {
		return
	}
	if t.retired == nil {
		t.retired = map[uint8]retiredTag{}
	}
	t.retired[t.current], t.current = retiredTag{owner, now}, 0
}

// tagMaster gives the server of a Sentinel pool the tag of its address.
func (s *server) tagMaster(now time.Duration) {
	address := s.at.String()
	s.route.ScanTag = s.scanTags.tagFor(address, identity(address), now)
}

// tagShards gives a cluster's masters one tag, which covers them all and their order.
func (p *Pool) tagShards(now time.Duration) {
	shards := p.masters[:p.cluster.shardCount]
	var ids []byte
	var sum uint32
	for _, s := range shards {
		ids = append(append(ids, s.nodeID...), ' ')
		sum = (sum + uint32(identity(s.nodeID)) + 1) * 0x9E3779B1
	}
	tag := p.cluster.scanTags.tagFor(string(ids), uint8(sum>>24), now)
	for _, s := range p.servers {
		s.route.ScanTag = tag
	}
}
