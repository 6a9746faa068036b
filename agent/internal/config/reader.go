package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sort"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// maxFaults bounds the faults listed for one file.
const maxFaults = 20

// document gathers every fault of a file, so that one run shows them all.
type document struct {
	path   string
	lines  map[string]int // by key path, such as "session[2].group"
	faults []fault
}

type fault struct {
	line int
	text string
}

func parseDocument(path string, data []byte) (*table, error) {
	var values map[string]any
	if err := toml.Unmarshal(data, &values); err != nil {
		text := strings.TrimPrefix(err.Error(), "toml: ")
		if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
			number, column := syntax.Position()
			lines := strings.Split(string(data), "\n")
			line := lines[min(max(number, 1), len(lines))-1]
			return nil, fmt.Errorf("%s: line %d: %s%s", path, number, keyOnLine(line), cmp.Or(lookalikeAt(line, column), text))
		}
		return nil, fmt.Errorf("%s: %s", path, text)
	}
	return &table{document: &document{path: path, lines: indexLines(data)}, values: values}, nil
}

// keyOnLine names the key of a line that does not parse, but never its value.
func keyOnLine(line string) string {
	if key, _, found := strings.Cut(line, "="); found {
		return showKey(strings.TrimSpace(key)) + ": "
	}
	return ""
}

// lookalikeAt explains what pasting from a web page leaves at a byte column.
// The TOML library would name another character, after its first byte.
func lookalikeAt(line string, column int) string {
	if r, _ := utf8.DecodeRuneInString(line[min(max(column-1, 0), len(line)):]); r >= utf8.RuneSelf && r != utf8.RuneError {
		return fmt.Sprintf("unexpected character %U; allowed outside quotes: ASCII, with plain spaces and straight quotes", r)
	}
	return ""
}

func showKey(key string) string {
	if quoted := fmt.Sprintf("%.64q", key); quoted != `"`+key+`"` {
		return quoted
	}
	return key
}

// indexLines finds where each table and key is written.
func indexLines(data []byte) map[string]int {
	lines, elements := map[string]int{}, map[string]int{}
	var parser unstable.Parser
	var within string
	line, offset := 1, 0
	for parser.Reset(data); parser.NextExpression(); {
		node, name := parser.Expression(), within
		if node.Kind != unstable.KeyValue {
			name = ""
		}
		for key := node.Key(); key.Next(); {
			start := int(key.Node().Raw.Offset)
			line, offset = line+strings.Count(string(data[offset:start]), "\n"), start
			name = join(name, string(key.Node().Data))
			lines[name] = cmp.Or(lines[name], line)
		}
		if node.Kind == unstable.ArrayTable {
			elements[name]++
			name = element(name, elements[name])
			lines[name] = line
		}
		if node.Kind != unstable.KeyValue {
			within = name
		}
	}
	return lines
}

func join(table, key string) string { return strings.TrimPrefix(table+"."+showKey(key), ".") }

func element(array string, n int) string { return array + "[" + strconv.Itoa(n) + "]" }

func (d *document) complain(name, format string, args ...any) {
	line := d.lines[name]
	for parent := name; line == 0 && parent != ""; line = d.lines[parent] {
		parent = parent[:max(strings.LastIndexAny(parent, ".["), 0)]
	}
	d.faults = append(d.faults, fault{line, name + ": " + fmt.Sprintf(format, args...)})
}

func (d *document) err() error {
	sort.SliceStable(d.faults, func(i, j int) bool { return uint(d.faults[i].line-1) < uint(d.faults[j].line-1) })
	var errs []error
	for _, f := range d.faults[:min(len(d.faults), maxFaults)] {
		if f.line == 0 {
			errs = append(errs, fmt.Errorf("%s: %s", d.path, f.text))
		} else {
			errs = append(errs, fmt.Errorf("%s: line %d: %s", d.path, f.line, f.text))
		}
	}
	return errors.Join(errs...)
}

// table is a TOML table being read. Reading a key is what makes it known, so
// each key is declared in one place, and close finds the rest.
type table struct {
	*document
	name   string
	values map[string]any // as the TOML decoder gives them; nil if the table is absent
	known  []string
}

func (t *table) present() bool { return t.values != nil }

func (t *table) has(key string) bool { return t.values[key] != nil }

func (t *table) fail(key, format string, args ...any) { t.complain(join(t.name, key), format, args...) }

// check complains about the table as a whole, unless one of its keys has already
// been found at fault.
func (t *table) check(err error) {
	if err != nil && !t.faulty() {
		t.complain(t.name, "%s", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
}

func (t *table) faulty() bool {
	return slices.ContainsFunc(t.faults, func(f fault) bool { return strings.HasPrefix(f.text, t.name+".") })
}

func (t *table) close() {
	for _, key := range slices.Sorted(maps.Keys(t.values)) {
		if !slices.Contains(t.known, key) {
			t.fail(key, "unknown key; allowed here: %s", strings.Join(t.known, ", "))
		}
	}
}

// table reads a sub-table, present or not.
func (t *table) table(key string, read func(*table)) {
	sub := &table{document: t.document, name: join(t.name, key)}
	if optional(t, key, &sub.values, as[map[string]any]("a table, written ["+sub.name+"]")) || !t.has(key) {
		read(sub)
		sub.close()
	}
}

// tables reads each element of an array of tables.
func (t *table) tables(key string, limit int, read func(*table)) {
	var elements []any
	name := join(t.name, key)
	want := "tables, each written [[" + name + "]]"
	optional(t, key, &elements, as[[]any](want))
	if len(elements) > limit {
		t.fail(key, "%d of them; allowed: at most %d", len(elements), limit)
		return
	}
	for i, e := range elements {
		values, isTable := e.(map[string]any)
		if !isTable {
			t.fail(key, "%s is not valid; allowed: %s", show(e), want)
			continue
		}
		sub := &table{document: t.document, name: element(name, i+1), values: values}
		read(sub)
		sub.close()
	}
}

// optional reads a key into dst, and reports whether it was there and valid.
func optional[T any](t *table, key string, dst *T, k kind[T]) bool {
	t.known = append(t.known, key)
	if !t.has(key) {
		return false
	}
	value, err := k.read(t.values[key])
	if err != nil {
		t.refuse(key, err, k.allowed)
		return false
	}
	*dst = value
	return true
}

func (t *table) refuse(key string, err error, allowed string) {
	if errors.Is(err, errMismatch) {
		t.fail(key, "%s is not valid; allowed: %s", show(t.values[key]), allowed)
	} else {
		t.fail(key, "%v; allowed: %s", err, allowed)
	}
}

func required[T any](t *table, key string, dst *T, k kind[T]) { requiredIf(true, t, key, dst, k) }

func requiredIf[T any](needed bool, t *table, key string, dst *T, k kind[T]) {
	if needed && !t.has(key) {
		t.fail(key, "missing; allowed: %s", k.allowed)
	}
	optional(t, key, dst, k)
}

func show(value any) string {
	switch v := value.(type) {
	case string:
		return fmt.Sprintf("%.80q", v)
	case []any:
		return "this list"
	case map[string]any:
		return "a table"
	case time.Time:
		return v.Format(time.RFC3339)
	}
	return fmt.Sprint(value)
}
