package trace

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// headerError is a fault in the names of the columns, after which no line can be read.
type headerError string

func (e headerError) Error() string { return string(e) }

// column is a column of the file that has a role.
type column struct {
	meaning
	index int
	name  string // safe to print
}

// binding reads the values of a format whose columns have names: a table, W3C or JSON.
type binding struct {
	format string
	byRole [roles][]column // the best first
	// In logs that were converted from the common format, "host" is the client.
	hostMayBeClient bool
}

// bind finds the role of each name. It fails if a column that the user chose is missing.
func bind(format string, names []string, v *vocabulary) (*binding, error) {
	b := &binding{format: format}
	for i, name := range names {
		if m, known := v.lookUp(name); known {
			b.byRole[m.role] = append(b.byRole[m.role], column{m, i, printable(name)})
		}
	}
	for role := range roles {
		slices.SortStableFunc(b.byRole[role], func(x, y column) int { return cmp.Compare(x.rank, y.rank) })
	}
	b.hostMayBeClient = b.has(Host) && normalise(b.first(Host).name) == "host" && b.first(Host).rank != chosenRank &&
		!slices.ContainsFunc(names, namesClient)
	for role := range roles {
		if choice, given := v.chosen[role]; given && choice != noColumn && !b.has(role) {
			return b, headerError(fmt.Sprintf("it has no column %q for --column %s", choice, role))
		}
	}
	return b, nil
}

func namesClient(name string) bool {
	name = normalise(name)
	return strings.HasPrefix(name, "client") || strings.HasPrefix(name, "remote") || name == "ip" || name == "cip"
}

func printable(name string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return '?'
		}
		return r
	}, clip(strings.TrimLeft(name, "# ")))
}

func (b *binding) has(role Role) bool     { return len(b.byRole[role]) > 0 }
func (b *binding) first(role Role) column { return b.byRole[role][0] }

// width returns how many values a row must have.
func (b *binding) width() (n int) {
	for role := range roles {
		if b.has(role) && role != Date && role != Time {
			n = max(n, b.first(role).index+1)
		}
	}
	return n
}

// row is the values of one line, and the layout that they are being read by.
type row struct {
	*binding
	values []string
	layout *Layout
}

// take returns the value of a role's best column, or fallback if there is none.
func (r row) take(role Role, fallback string) string {
	if !r.has(role) || r.first(role).index >= len(r.values) {
		return fallback
	}
	r.layout.columns[role] = r.first(role).name
	return r.values[r.first(role).index]
}

// takeFilled is take, but tries the role's other columns if the best is empty or -1, which is how
// Meta's traces write an empty one.
func (r row) takeFilled(role Role) string {
	for _, c := range r.byRole[role] {
		if c.index < len(r.values) && c.rank < guessedRank && !isAbsent(r.values[c.index]) && r.values[c.index] != "-1" {
			r.layout.columns[role] = c.name
			return r.values[c.index]
		}
	}
	return r.take(role, "")
}

func (b *binding) read(values []string) (e entry, err error) {
	e.layout.Format, e.hasNames = b.format, true
	r := row{b, values, &e.layout}
	key := r.key()
	e.layout.columns[Key] = key.name
	e.target, e.date, e.time = values[key.index], r.take(Date, ""), r.take(Time, "")
	method, status, size := r.take(Method, http.MethodGet), r.take(Status, "200"), r.takeFilled(Size)

	kind := key.kind
	if verb, target := splitRequest(e.target); kind != opaqueKey && target != "" && consistsOf(verb, isLetter) &&
		(kind == requestLine || strings.HasPrefix(target, "/")) {
		method, e.target, e.layout.columns[Method] = verb, target, key.name
	} else if !b.has(Method) {
		method = r.methodOfRequestLine()
	}
	if b.has(Status) && !r.isHTTPStatus(status) {
		status, e.layout.columns[Status] = "200", ""
	}
	if err := e.setResponse(method, status, size); err != nil {
		return e, err
	}
	switch {
	case e.target == "":
		return e, errors.New("its key is empty")
	case isAbsent(size) && b.has(Size) && !b.has(Status) && kind == opaqueKey:
		return e, errors.New("its size is empty")
	}

	e.opaque = kind == opaqueKey
	if !e.opaque {
		e.host, e.hostIsGuess = r.host()
	}
	if kind == pathOnly {
		e.mayLackQuery = !b.has(Query)
		if query := strings.TrimPrefix(r.take(Query, ""), "?"); !isAbsent(query) && !strings.Contains(e.target, "?") {
			e.target += "?" + query
		}
	}
	if b.has(Cost) {
		e.cost, err = parseCost(r.take(Cost, ""))
	}
	return e, err
}

// key returns the best key column. One that is called request may only number the requests.
func (r row) key() column {
	keys := r.byRole[Key]
	if keys[0].kind == requestLine && keys[0].rank != chosenRank && len(keys) > 1 && keys[1].index < len(r.values) &&
		!strings.Contains(r.values[keys[0].index], "/") {
		return keys[1]
	}
	return keys[0]
}

// isHTTPStatus reports whether the status column holds an HTTP status. A column of that name may hold
// something else, such as a trace's HIT or MISS.
func (r row) isHTTPStatus(status string) bool {
	rank := r.first(Status).rank
	if rank == guessedRank {
		code := trimZeroFraction(status)
		return len(code) == 3 && isDigits(code)
	}
	return !consistsOf(status, isLetter) || rank == chosenRank || r.has(Method)
}

// methodOfRequestLine serves logs that have $request_uri and $request, but no $request_method.
func (r row) methodOfRequestLine() string {
	for _, c := range r.byRole[Key] {
		if c.kind == requestLine && c.index < len(r.values) {
			if method, target := splitRequest(r.values[c.index]); target != "" {
				r.layout.columns[Method] = c.name
				return method
			}
		}
	}
	return http.MethodGet
}

// host returns the site that was asked. A domain in a column such as "server" wins over a bare word
// such as web1 in "host", since log shippers put the machine's name there.
func (r row) host() (host string, guessed bool) {
	if r.has(Host) && r.first(Host).rank != guessedRank {
		host = r.knownHost()
	}
	if strings.ContainsAny(host, ".:") {
		return host, false
	}
	for _, c := range r.byRole[Host] {
		if c.rank == guessedRank && c.index < len(r.values) && isDomain(r.values[c.index]) && !looksLikeUpstream(r.values[c.index]) {
			r.layout.columns[Host] = c.name
			return r.values[c.index], true
		}
	}
	return host, false
}

func (r row) knownHost() string {
	host := r.takeFilled(Host)
	if r.hostMayBeClient {
		if _, err := netip.ParseAddr(host); err == nil {
			r.layout.columns[Host] = ""
			return ""
		}
	}
	if isAbsent(host) {
		return ""
	}
	return host
}

func parseCost(text string) (float32, error) {
	cost, err := strconv.ParseFloat(text, 32)
	if err != nil || !(cost > 0) || math.IsInf(cost, 0) {
		return 0, fmt.Errorf("the cost %q is not a positive number such as 2.5", clip(text))
	}
	return float32(cost), nil
}
