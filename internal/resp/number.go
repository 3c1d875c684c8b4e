package resp

// MaxBulkBytes is the longest argument that Redis accepts by default. It closes
// a connection that sends a longer one.
const MaxBulkBytes = 512 << 20

// A number reads the rest of a length line, such as "-1\r\n", across calls.
type number struct {
	value    int64
	digits   uint8
	negative bool
	sawCR    bool
}

type numberState uint8

const (
	numberPartial numberState = iota
	numberDone
	numberInvalid
)

// maxLengthDigits keeps sums of lengths far from overflow.
const maxLengthDigits = 12

// scan consumes data up to the end of the line. It is as strict as Redis: no
// plus sign, no leading zero, no minus zero.
func (p *number) scan(data []byte) (n int, value int64, state numberState) {
	for i, b := range data {
		switch {
		case p.sawCR && b == '\n':
			value = p.value
			if p.negative {
				value = -value
			}
			*p = number{}
			return i + 1, value, numberDone
		case p.sawCR:
			return i, 0, numberInvalid
		case b-'0' <= 9 && p.takes(b):
			p.value = p.value*10 + int64(b-'0')
			p.digits++
		case b == '-' && p.digits == 0 && !p.negative:
			p.negative = true
		case b == '\r' && p.digits > 0:
			p.sawCR = true
		default:
			return i, 0, numberInvalid
		}
	}
	return len(data), 0, numberPartial
}

func (p *number) takes(digit byte) bool {
	if p.digits == 0 {
		return digit != '0' || !p.negative
	}
	return p.value > 0 && p.digits < maxLengthDigits
}

// skipBulk consumes up to left bytes of a bulk string, whose last two must be CRLF.
func skipBulk(data []byte, left int64) (n int, ok bool) {
	size := int64(len(data))
	if left >= 2 && size >= left-1 && data[left-2] != '\r' {
		return 0, false
	}
	if size >= left && data[left-1] != '\n' {
		return 0, false
	}
	return int(min(size, left)), true
}
