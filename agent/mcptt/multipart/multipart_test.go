package multipart

import (
	"bytes"
	"reflect"
	"slices"
	"strings"
	"testing"
)

const mixed = "multipart/mixed;boundary=b"

func TestParse(t *testing.T) {
	want := []Part{{Type: "a/b", Disposition: "render", Body: []byte("one")}, {Type: "c/d", Body: []byte("two")}}
	const clean = "--b\r\nContent-Type: a/b\r\nContent-Disposition: render\r\n\r\none\r\n--b\r\nContent-Type: c/d\r\n\r\ntwo\r\n--b--"
	innerType, inner := Marshal(want[1])
	nestedType, nested := Marshal(want[0], Part{Type: innerType, Body: inner})
	for _, test := range [][2]string{
		{mixed, clean},
		{`Multipart/Mixed ; Boundary="b"`, "preamble\r\n" + clean + "\r\nepilogue"},
		{mixed, strings.ReplaceAll(clean, "\r\n", "\n")},
		{mixed, strings.NewReplacer("Content-Type: a/b", "content-type:A/B; charset=utf-8", "render", "Render;handling=optional").Replace(clean)},
		{mixed, strings.Replace(clean, "\r\ntwo", "Content-Transfer-Encoding: BASE64\r\n\r\ndHdv", 1)},
		{"multipart/mixed; Boundary=--=_1/2 ;x=y", strings.ReplaceAll(clean, "--b", "----=_1/2")},
		{mixed, strings.ReplaceAll(clean, "Content-Type", "c")},
		{nestedType, string(nested)},
	} {
		if got, err := Parse(test[0], []byte(test[1])); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("Parse(%q) = %q, %v", test, got, err)
		}
	}
	if got, err := Parse("C/D;x=y", []byte("two")); err != nil || !reflect.DeepEqual(got, want[1:]) {
		t.Errorf("a single body gave %q, %v", got, err)
	}
}

func TestRefusals(t *testing.T) {
	deepType, deep := "a/b", []byte("x")
	for range MaxDepth + 1 {
		deepType, deep = Marshal(Part{Type: deepType, Body: deep})
	}
	for _, test := range [][3]string{
		{Mixed, "--b--", "no boundary"},
		{mixed, "nothing", "closing boundary"},
		{mixed, "--b\r\n\r\ncut short", "closing boundary"},
		{mixed, "--b\r\n\r\nx\r\n--b\r\nContent-Type: a/b\r\n", "closing boundary"},
		{mixed, "--b\r\nSECRET\r\n\r\nx\r\n--b--", "part 1 has a malformed header"},
		{mixed, strings.Repeat("--b\r\n\r\nx\r\n", MaxParts+1) + "--b--", "limit of 32 parts"},
		{deepType, string(deep), "nested deeper"},
	} {
		if _, err := Parse(test[0], []byte(test[1])); err == nil || !strings.Contains(err.Error(), test[2]) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%.60q: got %v, want %s", test[1], err, test[2])
		}
	}
}

func FuzzParts(f *testing.F) {
	f.Add([]byte("--b\r\nContent-Type: a/b\r\n\r\nx\r\n--b--"))
	f.Add([]byte("\r\n--mc\r\n--mc0--\r\n\x00\xff\r"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if parts, _ := Parse(mixed, data); len(parts) > MaxParts {
			t.Fatalf("%d parts", len(parts))
		}
		want := []Part{{Type: "a/b", Body: data}, {Type: "c/d", Body: data}}
		got, err := Parse(Marshal(want...))
		if err != nil || !slices.EqualFunc(got, want, func(a, b Part) bool { return a.Type == b.Type && bytes.Equal(a.Body, b.Body) }) {
			t.Fatalf("%q came back as %q, %v", data, got, err)
		}
	})
}
