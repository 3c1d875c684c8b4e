package resp

import (
	"math/rand/v2"
	"strings"
	"testing"

	"nuthatch/internal/testbed"
)

var inlineWords = []string{
	`plain words`, `""`, `''`, `"" ''`, `"a b" 'c d'`, `a"b c"`, `a'b c'`, `"it's"`, `'say "x"'`,
	`"\n\r\t\b\a"`, `"\\"`, `"\""`, `"\q\0"`, `"\x41\xfF\x00"`, `"\x4"`, `"\xg1"`, `"\X41"`, `"\x"`,
	`'\n'`, `'\''`, `'\\'`, `'\x41'`, `back\slash\n`, `end\`,
	`"open`, `'open`, `"open\`, `"open\"`, `"a"b`, `'a'b`, `"a""b"`, `a"`,
	"a\tb", "a\rb", "a\vb", "a\fb", "\va", "\"a\"\vb", "\"a\"\tb", "\"a\rb\"", "a\r", "\xff\x85\xa0 \"\xc3\xa9\"",
}

func randomWords(random *rand.Rand) string {
	pieces := []string{`"`, `"`, `'`, `'`, `\`, `\`, `\x`, " ", " ", " ", "\t", "\r", "\v", "4", "a", "n", "g", "\xe9"}
	var words strings.Builder
	for range random.IntN(10) {
		words.WriteString(pieces[random.IntN(len(pieces))])
	}
	return words.String()
}

func protocolError(text string) string {
	return string(AppendError(nil, "ERR ", ProtocolError(text).Error()))
}

func TestInlineQuotingIsThatOfRedis(t *testing.T) {
	server := testbed.StartRedis(t, testbed.ServerOptions{Addr: testbed.Unix(t)})
	cases := append([]string(nil), inlineWords...)
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		cases = append(cases, randomWords(random))
	}
	for _, words := range cases {
		// The script replies with its arguments, as the server has parsed them.
		line := `EVAL "return ARGV" 0 ` + words + "\r\n"
		got := scanRequests(t, line, roomy, 1)
		want := protocolError(got.err)
		if got.err == "" {
			want = command(got.requests[0][3:]...)
		}
		conn := server.Dial()
		conn.Send(line + "QUIT\r\n")
		if reply := strings.TrimSuffix(conn.ReadAll(), "+OK\r\n"); reply != want {
			t.Errorf("%q: Redis has %q, we have %q", words, reply, want)
		}
		conn.Close()
	}
}

func TestProtocolErrorsAreThoseOfRedis(t *testing.T) {
	server := testbed.StartRedis(t, testbed.ServerOptions{Addr: testbed.Unix(t)})
	inputs := []string{strings.Repeat("x", roomy.InlineBytes+1), "*1\r\n\n\r\n", "*1\r\n\xff\r\n"}
	for input := range brokenRequests {
		inputs = append(inputs, input)
	}
	for _, input := range inputs {
		conn := server.Dial()
		conn.Send(input)
		if reply, want := conn.ReadAll(), protocolError(scanRequests(t, input, roomy, 1).err); reply != want {
			t.Errorf("%.40q: Redis has %q, we have %q", input, reply, want)
		}
	}
}

func TestRedisIgnoresEmptyRequestsToo(t *testing.T) {
	conn := testbed.StartRedis(t, testbed.ServerOptions{Addr: testbed.Unix(t)}).Dial()
	for input, args := range validRequests {
		if args == nil {
			conn.Send(input + "PING\r\n")
			conn.Expect("+PONG\r\n")
		}
	}
}
