package usage

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"strconv"
	"strings"
)

// element is a node of the body. Unlike tagged structs, a tree can tell an
// absent element from an empty or repeated one, and ours from an extension's.
type element struct {
	XMLName  xml.Name
	Text     string    `xml:",chardata"`
	Children []element `xml:",any"`
}

// is matches a name in our namespace or, as some peers write it, in none.
func (e element) is(name string) bool {
	return e.XMLName.Local == name && (e.XMLName.Space == Namespace || e.XMLName.Space == "")
}

func (e element) text() string { return strings.TrimSpace(e.Text) }

//go:noinline // a copy at each call costs flash
func (e element) all(name string) (found []element) {
	for _, child := range e.Children {
		if child.is(name) {
			found = append(found, child)
		}
	}
	return found
}

// extensions finds children that later releases put in <anyExt>, there or not.
func (e element) extensions(name string) []element {
	found := e.all(name)
	for _, ext := range e.all("anyExt") {
		found = append(found, ext.all(name)...)
	}
	return found
}

func list[T any](e element, name string, limit int, parse func(element) (T, error)) (values []T, err error) {
	children := e.all(name)
	if len(children) > limit {
		return nil, fmt.Errorf("<%s> appears %d times: the limit is %d", name, len(children), limit)
	}
	for _, child := range children {
		value, err := parse(child)
		if err != nil {
			return nil, fmt.Errorf("<%s>: %w", name, err)
		}
		values = append(values, value)
	}
	return values, nil
}

func optional[T any](e element, name string, parse func(element) (T, error)) (*T, error) {
	values, err := list(e, name, 1, parse)
	if len(values) == 0 {
		return nil, err
	}
	return &values[0], nil
}

func required[T any](e element, name string, parse func(element) (T, error)) (value T, err error) {
	found, err := optional(e, name, parse)
	switch {
	case err != nil:
		return value, err
	case found == nil:
		return value, fmt.Errorf("<%s> is missing", name)
	}
	return *found, nil
}

func valueOr[T any](found *T, absent T) T {
	if found == nil {
		return absent
	}
	return *found
}

func numberIn(low, high int) func(element) (int, error) {
	return func(e element) (int, error) {
		n, err := strconv.Atoi(e.text())
		if err != nil || n < low || n > high {
			return 0, fmt.Errorf("%.32q: want a number from %d to %d", e.text(), low, high)
		}
		return n, nil
	}
}

func parseBool(e element) (bool, error) {
	switch e.text() {
	case "true", "1":
		return true, nil
	case "false", "0":
		return false, nil
	}
	return false, fmt.Errorf("%.32q: want true or false", e.text())
}

func parent(name string, children ...element) element {
	return element{XMLName: xml.Name{Local: name}, Children: children}
}

func leaf[T any](name string, value T) element {
	return element{XMLName: xml.Name{Local: name}, Text: fmt.Sprint(value)}
}

func leaves[T any](name string, values []T) (elements []element) {
	for _, value := range values {
		elements = append(elements, leaf(name, value))
	}
	return elements
}

func (e *element) add(children ...element) { e.Children = append(e.Children, children...) }

func (e element) write(b *bytes.Buffer, attributes string) {
	b.WriteString("<" + e.XMLName.Local + attributes + ">")
	_ = xml.EscapeText(b, []byte(e.Text)) // a Buffer takes every write
	for _, child := range e.Children {
		child.write(b, "")
	}
	b.WriteString("</" + e.XMLName.Local + ">")
}

func version() element { return leaf("version", 1) }

func document(children ...element) []byte {
	b := bytes.NewBufferString(`<?xml version="1.0" encoding="UTF-8"?>`)
	parent(rootName, children...).write(b, ` xmlns="`+Namespace+`"`)
	return b.Bytes()
}
