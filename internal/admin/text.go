package admin

import (
	"crypto/sha256"
	"fmt"
	"strconv"
	"strings"

	"nuthatch/internal/explain"
	"nuthatch/internal/insight"
)

const maxLabelBytes = 128

// unescape undoes explain.Printable. A backslash that begins no escape stands for itself.
func unescape(text string) []byte {
	var raw []byte
	for len(text) > 0 {
		b, size := text[0], 1
		if strings.HasPrefix(text, `\\`) {
			size = 2
		} else if strings.HasPrefix(text, `\x`) && len(text) >= 4 {
			if n, err := strconv.ParseUint(text[2:4], 16, 8); err == nil {
				b, size = byte(n), 4
			}
		}
		raw, text = append(raw, b), text[size:]
	}
	return raw
}

// label makes a name printable, and bounds it. A name that is cut ends in a digest, to stay distinct.
func label(name string) string {
	text := explain.Printable(name)
	if len(text) <= maxLabelBytes {
		return text
	}
	digest := sha256.Sum256([]byte(name))
	tail := fmt.Sprintf("~%x", digest[:8])
	return strings.ToValidUTF8(text[:maxLabelBytes-len(tail)], "") + tail
}

// A keyView is a key as the dashboard shows it.
type keyView struct {
	Text  string `json:"text"`
	Whole bool   `json:"whole"` // neither cut nor a digest, so it can be looked up
}

func viewKey(key *insight.Key) keyView {
	text := key.Text()
	if !key.Hidden() && len(text) < key.Len() {
		return keyView{Text: explain.Printable(text) + "…"}
	}
	return keyView{Text: explain.Printable(text), Whole: !key.Hidden() && text != ""}
}
