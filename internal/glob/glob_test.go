package glob

import (
	"math/rand/v2"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

func randomText(random *rand.Rand, alphabet string, longest int) string {
	text := make([]byte, 1+random.IntN(longest))
	for i := range text {
		text[i] = alphabet[random.IntN(len(alphabet))]
	}
	return string(text)
}

func TestMatchAgreesWithKEYS(t *testing.T) {
	c, random := testbed.StartRedis(t, testbed.ServerOptions{}).Dial(), rand.New(rand.NewPCG(1, 2))
	names := map[string]bool{"": true}
	for range 200 {
		names[randomText(random, `aaabbc*?[]^-\`, 4)] = true
	}
	for name := range names {
		c.Want(testbed.OK, "SET", name, "")
	}
	for range 3000 {
		pattern := randomText(random, `aabc**?[[]]^-\`, 7)
		if pattern == "*" {
			continue // KEYS does not match it, but lists everything
		}
		c.Send(testbed.Request("KEYS", pattern))
		listed := map[string]bool{}
		for _, item := range c.Value().Items {
			listed[item.Text] = true
		}
		for name := range names {
			if got := Match(pattern, []byte(name)); got != listed[name] {
				t.Fatalf("Match(%q, %q) = %v, unlike the server", pattern, name, got)
			}
		}
	}
}

// A matcher that backtracks at every star would not finish this.
func TestManyStars(t *testing.T) {
	pattern, name := strings.Repeat("a*", 200)+"b", strings.Repeat("a", 1000)
	if Match(pattern, name) || !Match(pattern, name+"b") {
		t.Error("the last byte does not decide")
	}
}

func TestAContrivedPatternIsGivenUp(t *testing.T) {
	name := strings.Repeat("a", 60_000) + "b"
	if Match("*"+strings.Repeat("a", 30_000)+"b", name) {
		t.Error("a match that takes quadratic time was carried through")
	}
	if !Match("*aaaaaaaab", name) {
		t.Error("an ordinary pattern did not match a long name")
	}
}
