package command

// A Layout says how the arguments of a Split command are shared out. Its keys
// start at First, and each takes Step arguments along, itself included. Every
// fragment repeats the arguments from End on.
type Layout struct {
	First, End, Step int
	// Counted means that the argument before First is the number of keys.
	Counted bool
	// Together means that the keys cannot be parted, because an option is or may
	// be a condition on all of them, or because their number is in doubt.
	Together bool
	// Malformed means that a key lacks an argument, so the server rejects the command.
	Malformed bool
}

// Layout describes a request for a Split command.
func (c *Command) Layout(args Args) Layout {
	spec := c.keys[0]
	if spec.kind == counted {
		l := Layout{First: spec.first + 1, Step: spec.step, Counted: true}
		l.End = l.First + spec.count(args)*l.Step
		l.Together = l.End == l.First || args.Arg(spec.first)[0] == '0' || !onlyExpiry(args, l.End)
		return l
	}
	l := Layout{First: spec.first, End: args.Len() + spec.last + 1, Step: spec.step}
	l.Malformed = l.End <= l.First || (l.End-l.First)%l.Step != 0
	return l
}

// onlyExpiry reports whether MSETEX's options, which start at first, say no more
// than when its keys expire.
func onlyExpiry(args Args, first int) bool {
	switch args.Len() - first {
	case 0:
		return true
	case 1:
		return isOption(args.Arg(first), "keepttl")
	case 2:
		unit := args.Arg(first)
		return isOption(unit, "ex") || isOption(unit, "px") || isOption(unit, "exat") || isOption(unit, "pxat")
	default:
		return false
	}
}
