package trace

import (
	"strings"

	"github.com/cairnproxy/cairn/internal/base/enum"
)

// Role is what a column is used for.
type Role uint8

// The roles. An object is named by Host, Key and Query together.
const (
	Key Role = iota
	Query
	Host
	Size
	Cost
	Method
	Status
	Date
	Time
	roles
)

func roleNames() []string {
	return []string{"key", "query", "host", "size", "cost", "method", "status", "date", "time"}
}

func (r Role) String() string { return enum.Name(r, roleNames()) }

// MarshalText returns the role's name.
func (r Role) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText sets the role by its name.
func (r *Role) UnmarshalText(text []byte) error { return enum.Parse(r, "role", text, roleNames()) }

// Columns names the column, or the JSON field, of each role.
type Columns map[Role]string

// noColumn is the name that leaves a role unfilled.
const noColumn = "none"

// missing stands in a layout for a column whose absence is worth reporting. No name is like it.
const missing = "\x00"

// Layout is a format, and the columns that were taken from it. It prints no control characters.
type Layout struct {
	Format  string
	columns [roles]string
}

// Columns returns the columns that were taken.
func (l Layout) Columns() Columns {
	taken := Columns{}
	for role, name := range l.columns {
		if name != "" && name != missing {
			taken[Role(role)] = name
		}
	}
	return taken
}

func (l Layout) String() string {
	var parts []string
	for role, name := range l.columns {
		if name != "" && name != missing {
			parts = append(parts, Role(role).String()+": "+name)
		} else if name == missing || Role(role) == Host || Role(role) == Size || Role(role) == Status {
			parts = append(parts, "no "+Role(role).String())
		}
	}
	return l.Format + " (" + strings.Join(parts, ", ") + ")"
}
