package memcache

import "bytes"

// lineLength returns how much of data belongs to its first line, and whether that includes the LF.
func lineLength(data []byte) (n int, ended bool) {
	if end := bytes.IndexByte(data, '\n'); end >= 0 {
		return end + 1, true
	}
	return len(data), false
}

// NextKey splits the first key off a list separated by spaces. rest is empty
// after the last key, and key is empty if there was none. Both borrow from keys.
func NextKey(keys []byte) (key, rest []byte) {
	keys = skipSpaces(keys)
	end := bytes.IndexByte(keys, ' ')
	if end < 0 {
		return keys[:len(keys):len(keys)], nil
	}
	return keys[:end:end], skipSpaces(keys[end+1:])
}

// nextWord is NextKey for text that does not start with a space, and faster on short words.
func nextWord(text []byte) (word, rest []byte) {
	end := 0
	for end < len(text) && text[end] != ' ' {
		end++
	}
	return text[:end:end], skipSpaces(text[end:])
}

func skipSpaces(b []byte) []byte {
	for len(b) > 0 && b[0] == ' ' {
		b = b[1:]
	}
	return b
}

// words holds the arguments of a command other than a retrieval.
type words struct {
	at    [7][]byte // one more than cas with noreply has, so that a full array means too many
	count int
}

func (w *words) split(text []byte) {
	for ; len(text) > 0 && w.count < len(w.at); w.count++ {
		w.at[w.count], text = nextWord(text)
	}
}

func (w *words) endInNoReply() bool {
	return w.count > 0 && string(w.at[w.count-1]) == "noreply"
}
