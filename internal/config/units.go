package config

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	maxDuration  = math.MaxInt32 * time.Millisecond // nutcracker's largest
	wantDuration = "whole milliseconds or a time with a unit, such as 400, 250ms, 1.5s or 2m, from 0 to 596h"
	wantSize     = "whole bytes or a size with a unit, such as 16384, 64KiB, 512MiB or 1.5GiB"
)

var (
	spaceBeforeUnit = regexp.MustCompile(`([0-9]) +([a-zµ])`)
	sizePattern     = regexp.MustCompile(`^(?:([0-9]+) *b?|([0-9]+(?:\.[0-9]+)?) *([kmgt])i?b?)$`)
	sizeUnits       = []string{"B", "KiB", "MiB", "GiB", "TiB"}
)

// ParseDuration reads a time such as "250ms" or "1m30s". A bare number counts
// milliseconds.
func ParseDuration(text string) (time.Duration, error) {
	word := strings.ToLower(strings.TrimSpace(text))
	if ms, ok := parseNumber(word, 0, math.MaxInt32); ok {
		return time.Duration(ms) * time.Millisecond, nil
	}
	d, err := time.ParseDuration(spaceBeforeUnit.ReplaceAllString(word, "$1$2"))
	if err != nil || d < 0 || d > maxDuration {
		return 0, fmt.Errorf("%q is not a duration; want %s", text, wantDuration)
	}
	return d, nil
}

// ParseSize reads a number of bytes such as "4096" or "64MiB". Units are powers
// of 1024 however they are spelt: 64m, 64MB, 64Mi and 64MiB are one size.
func ParseSize(text string) (int64, error) {
	match := sizePattern.FindStringSubmatch(strings.ToLower(strings.TrimSpace(text)))
	if match == nil {
		return 0, fmt.Errorf("%q is not a size; want %s", text, wantSize)
	}
	number, unit := match[1]+match[2], match[3]
	size, ok := new(big.Rat).SetString(number)
	if ok {
		power := slices.Index([]string{"", "k", "m", "g", "t"}, unit)
		size.Mul(size, big.NewRat(1<<(10*power), 1))
		if whole := new(big.Int).Quo(size.Num(), size.Denom()); whole.IsInt64() {
			return whole.Int64(), nil
		}
	}
	return 0, fmt.Errorf("%q is too large; want %s", text, wantSize)
}

// FormatSize writes a number of bytes in the largest unit that divides it, so
// that ParseSize reads it back exactly.
func FormatSize(size int64) string {
	power := 0
	for size != 0 && size%1024 == 0 && power < len(sizeUnits)-1 {
		size /= 1024
		power++
	}
	return fmt.Sprintf("%d%s", size, sizeUnits[power])
}
