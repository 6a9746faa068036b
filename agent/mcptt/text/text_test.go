package text

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"
)

func wide(s string, order binary.AppendByteOrder, bits int) (b []byte) {
	if bits == 32 {
		for _, r := range s {
			b = order.AppendUint32(b, uint32(r))
		}
		return b
	}
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return b
}

func TestEveryEncodingReadsTheSame(t *testing.T) {
	const clean = "a = \"é🚒\"\nb = 1\n"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	for _, s := range []string{clean, windows, "\uFEFF" + windows, strings.ReplaceAll(clean, "\n", "\r")} {
		for _, data := range [][]byte{
			[]byte(s), wide(s, binary.LittleEndian, 16), wide(s, binary.BigEndian, 16),
			wide(s, binary.LittleEndian, 32), wide(s, binary.BigEndian, 32),
		} {
			if got, err := Decode(data); err != nil || string(got) != clean {
				t.Errorf("Decode(%x) = %q, %v", data, got, err)
			}
		}
	}
}

func TestRefusalsNameTheirCause(t *testing.T) {
	for document, want := range map[string]string{
		"<a>\ncaf\xe9</a>":                   "line 2 is not valid UTF-8",
		"\xff\xfe<\x00a":                     "middle of a character",
		"":                                   "no element",
		"<a/><a/>":                           "more than one root",
		"<a><b></a></b>":                     "syntax error",
		`<!DOCTYPE a [<!ENTITY b "c">]><a/>`: "DTD",
		strings.Repeat("<a>", MaxXMLDepth+1): "nested deeper",
		"<a>" + strings.Repeat("<b/>", MaxXMLElements) + "</a>": "elements",
		strings.Repeat(" ", MaxXMLSize+1):                       "the limit is",
	} {
		if err := UnmarshalXML([]byte(document), &struct{}{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", document, err, want)
		}
	}
}

func TestXMLDeclaredAsUTF16(t *testing.T) {
	var got struct {
		B string `xml:"b"`
	}
	err := UnmarshalXML(wide("\uFEFF"+`<?xml version="1.0" encoding="UTF-16"?><a><b>é</b></a>`, binary.LittleEndian, 16), &got)
	if err != nil || got.B != "é" {
		t.Errorf("got %q, %v", got.B, err)
	}
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("<a>b\r\n</a>"))
	f.Add(wide("\uFEFF<a/>", binary.BigEndian, 16))
	f.Fuzz(func(t *testing.T, data []byte) {
		got, err := Decode(data)
		if err == nil && (!utf8.Valid(got) || strings.Contains(string(got), "\r")) {
			t.Errorf("Decode(%x) = %q", data, got)
		}
		if UnmarshalXML(data, &struct{}{}) == nil && err != nil {
			t.Errorf("%x is XML but not text", data)
		}
	})
}
