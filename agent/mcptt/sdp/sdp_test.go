package sdp

import (
	"flag"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"mbmsd/agent/mcptt"
	"mbmsd/hal/testenv"
)

func init() { _ = flag.Set("rapid.seed", "1") }

const (
	head  = "v=0\no=- 1 1 IN IP4 0.0.0.0\ns=-\nc=IN IP4 0.0.0.0\nt=0 0\n"
	audio = "m=audio 9 RTP/AVP 96\n"
	gpms  = "m=application 5000 udp MCPTT\nc=IN IP4 239.1.1.1/1\n"
)

func mustParse(t *testing.T, text string) *Description {
	t.Helper()
	d, err := Parse([]byte(text))
	if err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return d
}

func TestSample(t *testing.T) {
	data, err := os.ReadFile(testenv.Shared(t, "samples/mcptt/openmcx-announcement.sdp"))
	if err != nil {
		t.Fatal(err)
	}
	want := []Line{{Kind: Audio}, {Kind: Application, Subchannel: mcptt.Subchannel{Group: netip.MustParseAddrPort("239.10.1.1:40100")}}}
	if got := mustParse(t, string(data)).Lines; !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
}

func TestUntidyDescriptionsReadTheSame(t *testing.T) {
	const clean = head + audio + gpms
	for _, text := range []string{
		strings.ReplaceAll(clean, "\n", "\r\n"), strings.ReplaceAll(clean, "\n", " \r\r\n"), strings.TrimSpace(clean), "\uFEFF\n" + clean,
		"v=0\nt=0 0\na=tool:x\nc=IN IP4 239.1.1.1\nb=ODD:1\n" + audio + "a=rtp-mux\nm=APPLICATION  5000/1 UDP mcptt",
	} {
		if got := mustParse(t, text); !reflect.DeepEqual(got, mustParse(t, clean)) {
			t.Errorf("%q: got %+v", text, got)
		}
	}
}

func TestFindingTheGPMS(t *testing.T) {
	const second = "m=application 6000 udp MCPTT\nc=IN IP6 FF3E::1\n"
	for _, c := range []struct {
		media  string
		number int
		want   string
	}{
		{"m=image 9 udptl t38\n" + gpms + second, 2, "239.1.1.1:5000"},
		{audio + gpms + second, 3, "[ff3e::1]:6000"},
		{audio + gpms + "m=application 9 udp MCPTT\nc=IN IP6 x.invalid\n", 1, "239.1.1.1:5000"},
		{audio + gpms, 99, "239.1.1.1:5000"},
		{audio + gpms + second, 1, ""},
		{"m=audio 5000 RTP/AVP 96\nc=IN IP4 239.1.1.1\n", 1, ""},
		{"m=application 5000 udp MCPTT\nc=IN IP4 192.0.2.1\n", 1, ""},
		{"m=application 0 udp MCPTT\nc=IN IP4 239.1.1.1\n", 1, ""},
	} {
		line, err := mustParse(t, head+c.media).GPMS(c.number)
		if (err != nil) != (c.want == "") || (err == nil && line.Subchannel.String() != c.want) {
			t.Errorf("line %d of %q: got %v, %v", c.number, c.media, line.Subchannel, err)
		}
	}
}

func TestKeyManagementNeverLooksClear(t *testing.T) {
	for text, want := range map[string]string{
		head + gpms + "a=key-mgmt:mikey YWI=":                          "ab",
		head + gpms + "a=keymgmt: MIKEY  YWI":                          "ab",
		head + gpms + "a=key-mgmt mikey YWI=":                          "ab",
		head + "a=key-mgmt:mikey YWI=\n" + gpms:                        "ab",
		head + gpms + "a=key-mgmt:other eA==\na=key-mgmt:mikey YWI=":   "ab",
		head + "a=key-mgmt:mikey YWI=\n" + gpms + "a=key-mgmt:mikey !": "",
		head + gpms + "a=key-mgmt:other YWI=":                          "",
		head + gpms + "a=key-mgmt":                                     "",
	} {
		if line := mustParse(t, text).Lines[0]; !line.Protected || string(line.MIKEY) != want {
			t.Errorf("%q: got %+v", text, line)
		}
	}
	if line := mustParse(t, head+audio+"a=key-mgmt:mikey YWI=\n"+gpms).Lines[1]; line.Protected {
		t.Error("a line took its neighbour's key")
	}
}

func TestSourceFilters(t *testing.T) {
	filter := func(value string) string { return "a=source-filter: " + value + "\n" }
	every := filter("incl IN IP4 * 192.0.2.1")
	for _, c := range []struct{ session, media, group, want string }{
		{every, "", "232.1.1.1", "192.0.2.1"},
		{every, "", "ff3e::1", ""},
		{every, filter("incl IN IP4 232.1.1.1 192.0.2.2"), "232.1.1.1", "192.0.2.2"},
		{every, filter("incl IN IP4 232.1.1.1 192.0.2.2"), "232.1.1.2", ""},
		{every, filter("excl IN IP4 * 192.0.2.1"), "232.1.1.1", ""},
		{"", filter("incl IN IP4 * 192.0.2.1 192.0.2.2"), "232.1.1.1", ""},
		{"", filter("incl IN IP4 * 192.0.2.1 bmsc.example.org"), "232.1.1.1", ""},
		{"", filter("incl IN * * 192.0.2.1 2001:DB8::1"), "ff3e::1", "2001:db8::1"},
	} {
		d, group := mustParse(t, head+c.session+audio+c.media), netip.MustParseAddr(c.group)
		if want, _ := netip.ParseAddr(c.want); d.Source(1, group) != want || d.Source(0, group).IsValid() || d.Source(2, group).IsValid() {
			t.Errorf("%+v: got %v", c, d.Source(1, group))
		}
	}
}

func TestRefusals(t *testing.T) {
	for want, text := range map[string]string{
		"not v=0":                "<xml/>",
		"0 media lines":          head,
		"65 media lines":         head + strings.Repeat(audio, MaxLines+1),
		"the limit is 65536":     strings.Repeat("a", MaxSize+1),
		"line 6 does not begin":  head + "audio",
		"wrong number of fields": head + "m=audio",
		"70000":                  head + "m=audio 70000 RTP/AVP 96",
		"media line 1: source":   head + audio + "a=source-filter: incl IN IP4",
		"cannot send to that":    head + audio + "a=source-filter: incl IN IP4 * 239.1.1.1",
		"65 source filters":      head + strings.Repeat("a=source-filter:\n", MaxFilters+1) + audio,
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestDescriptionsRoundTrip(t *testing.T) {
	line := rapid.Custom(func(t *rapid.T) Line {
		l := Line{Kind: Kind(rapid.Uint8Max(2).Draw(t, "kind"))}
		pair := rapid.SampledFrom([][2]string{{}, {"239.1.1.1", ""}, {"232.1.1.1", "192.0.2.1"}, {"ff3e::1", "2001:db8::1"}}).Draw(t, "addresses")
		if group, err := netip.ParseAddr(pair[0]); err == nil {
			l.Subchannel.Group = netip.AddrPortFrom(group, rapid.Uint16Min(10).Draw(t, "port"))
		}
		if source, err := netip.ParseAddr(pair[1]); err == nil {
			l.Subchannel.Source, l.Filters = source, []Filter{{Source: source}}
		}
		l.MIKEY = append(l.MIKEY, rapid.SliceOf(rapid.Byte()).Draw(t, "mikey")...)
		l.Protected = l.MIKEY != nil
		return l
	})
	rapid.Check(t, func(t *rapid.T) {
		want := &Description{Lines: rapid.SliceOfN(line, 1, 6).Draw(t, "lines")}
		if got, err := Parse(want.Marshal()); !reflect.DeepEqual(got, want) {
			t.Fatalf("%s came back as %+v, %v", want.Marshal(), got, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(head + "a=source-filter: incl IN IP4 * 192.0.2.1\n" + audio + gpms + "a=key-mgmt:mikey YWI="))
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := Parse(data)
		if err != nil {
			return
		}
		if line, err := d.GPMS(2); err == nil && (!line.Subchannel.Group.Addr().IsMulticast() || line.Subchannel.Group.Port() == 0) {
			t.Errorf("%q has the GPMS %v", data, line.Subchannel)
		}
	})
}
