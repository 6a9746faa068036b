package trace

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"mbmsd/agent/api"
	"mbmsd/agent/mcptt"
	"mbmsd/agent/mcptt/subchannel"
	"mbmsd/board"
	"mbmsd/hal/testenv"
	"mbmsd/modem"
	"mbmsd/modem/at"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func started(t testing.TB, o Options) (*Recorder, string) {
	t.Helper()
	r := new(Recorder)
	o.Path = filepath.Join(t.TempDir(), "trace.pcapng")
	must(t, r.Start(o))
	return r, o.Path
}

func read(t testing.TB, path string) ([]byte, Capture) {
	t.Helper()
	file, err := os.ReadFile(path)
	must(t, err)
	capture, err := Parse(file)
	must(t, err)
	return file, capture
}

func finish(t testing.TB, r *Recorder, path string) ([]byte, Capture) {
	t.Helper()
	must(t, r.Stop())
	return read(t, path)
}

var gpms = mcptt.Subchannel{Group: netip.MustParseAddrPort("239.10.1.1:40100")}

func oneOfEach(t testing.TB) (path string) {
	r, path := started(t, Options{Comment: "Composed."})
	paging, err := subchannel.Sender{}.Encode(subchannel.Paging{Group: "sip:fire@mcptt.example.org"})
	must(t, err)
	r.Note(Note{Step: Start, Setup: SetupOf(board.Settings{AT: at.Config{InitCommands: []string{`AT+CPIN="4711"`}}})})
	r.Modem(modem.AT, modem.ToModem, []byte("AT+CEREG?"))
	r.Modem(modem.AT, modem.FromModem, []byte("+CEREG: 2,1"))
	r.Modem(modem.QMI, modem.ToModem, []byte("\x01\x0b\x00\x00\x00\x00\x00\x01\x21\x00\x00\x00"))
	r.SIP(false, netip.MustParseAddrPort("[2001:db8::1]:5070"), netip.MustParseAddrPort("[2001:db8::9]:5060"),
		[]byte(withParts(part("application/sdp", description), part("application/mikey", mikey))))
	r.Attached(true, api.Message{Headers: []api.Header{{Name: "l", Value: "9"}, {Name: "Subject", Value: "a\r\n\r\nb"}}})(api.Response{Status: 200, Reason: "OK"})
	r.Subchannel(gpms, paging)
	must(t, r.Stop())
	return path
}

func TestWiresharkDissectsEachKind(t *testing.T) {
	t.Parallel()
	args := []string{"-n", "-r", oneOfEach(t), "-T", "fields"}
	for field := range strings.FieldsSeq("frame.interface_name _ws.col.Protocol _ws.col.Source _ws.col.Destination at.cmd sip.Method sip.Status-Code " +
		"sdp.media.port rtcp.app.name _ws.malformed") {
		args = append(args, "-e", field)
	}
	output, err := exec.CommandContext(t.Context(), testenv.Tool(t, "tshark"), args...).Output()
	must(t, err)
	want := []string{"driver JSON", "at AT +CEREG", "at AT +CEREG", "qmi QMI", "sip SIP/SDP/MIKEY 2001:db8::9 2001:db8::1 MESSAGE 40100",
		"sip SIP MESSAGE", "sip SIP 200", "subchannel RTCP 0.0.0.0 239.10.1.1 MCMC"}
	var got []string
	for line := range strings.Lines(string(output)) {
		got = append(got, strings.Join(strings.Fields(line), " "))
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestACaptureReadsTheSameAfterWiresharkSavedIt(t *testing.T) {
	t.Parallel()
	path := oneOfEach(t)
	must(t, exec.CommandContext(t.Context(), testenv.Tool(t, "editcap"), "-a", "2:a remark", path, path+".saved").Run())
	file, ours := read(t, path)
	if _, theirs := read(t, path+".saved"); !reflect.DeepEqual(ours, theirs) {
		t.Errorf("got  %+v\nwant %+v", theirs, ours)
	}
	note, err := ours.Records[0].Note()
	must(t, err)
	if ask, reply := ours.Records[1], ours.Records[2]; ours.Comment != "Composed." || note.Setup.InitCommands[0] != "AT+CPIN=..." || bytes.Contains(file, []byte("4711")) ||
		!ask.Outgoing || reply.Outgoing || string(ask.Data) != "AT+CEREG?" || string(reply.Data) != "+CEREG: 2,1" {
		t.Errorf("got %+v", ours)
	}
}

func TestTheLatestRecordsAreKeptWithinTheSize(t *testing.T) {
	t.Parallel()
	const records = 3000
	r, path := started(t, Options{MaxSize: MinSize})
	r.Note(Note{Step: Start, Setup: &Setup{Driver: "qmi"}})
	r.Note(Note{Step: Watch, Interest: &modem.Interest{Location: true}})
	r.Modem(modem.AT, modem.FromModem, make([]byte, MinSize))
	for n := range records {
		r.Modem(modem.AT, modem.FromModem, fmt.Append(nil, "line ", n))
	}
	latest, _ := finish(t, r, path)
	older, _ := read(t, path+olderSuffix)
	both, err := Parse(append(older, latest...))
	must(t, err)
	if size := len(older) + len(latest); size > MinSize || size < MinSize/2 || r.Counters()["trace_dropped"] != 1 {
		t.Errorf("%d octets; %v", size, r.Counters())
	}
	next, resumes := records, 0
	for i := len(both.Records) - 1; i >= 0; i-- {
		if note, _ := both.Records[i].Note(); note.Step == Resume && note.Setup.Driver == "qmi" && note.Interest.Location {
			resumes++
		} else if next--; string(both.Records[i].Data) != fmt.Sprint("line ", next) {
			t.Fatalf("%q stands where line %d should", both.Records[i].Data, next)
		}
	}
	for _, name := range []string{path, path + olderSuffix} {
		if info, err := os.Stat(name); err != nil || info.Mode() != 0o600 || resumes != 2 {
			t.Errorf("%s: %v, %v; %d files say how the driver is set up", name, info, err, resumes)
		}
	}
}

// The writer is held in its Trouble call, as a slow disk would hold it.
func TestAStuckWriterCostsRecordsAndNoTime(t *testing.T) {
	t.Parallel()
	troubles, resume := make(chan error), make(chan struct{})
	r, path := started(t, Options{MaxSize: MinSize, Trouble: func(err error) { troubles <- err; <-resume }})
	must(t, os.Mkdir(path+olderSuffix, 0o700))
	for range 3 {
		r.Modem(modem.AT, modem.FromModem, bytes.Repeat([]byte("x"), MinSize/5))
	}
	if err := <-troubles; err == nil || !strings.Contains(err.Error(), "not a regular file") {
		t.Errorf("the trouble is %v", err)
	}
	for range maxQueued {
		r.Subchannel(gpms, nil)
	}
	r.Modem(modem.AT, modem.FromModem, []byte("still room"))
	if dropped := r.Counters()["trace_dropped"]; dropped != maxQueued/2 {
		t.Errorf("%d dropped", dropped)
	}
	must(t, os.Remove(path+olderSuffix))
	close(resume)
	must(t, <-troubles) // it works again
	_, capture := finish(t, r, path)
	if last := capture.Records[len(capture.Records)-1]; string(last.Data) != "still room" || last.Dropped != maxQueued/2 {
		t.Errorf("the last record is %+v", last)
	}
}

func TestOnlyACaptureIsReplaced(t *testing.T) {
	t.Parallel()
	r, path := started(t, Options{Comment: "first"})
	must(t, r.Stop())
	must(t, r.Start(Options{Path: path, Comment: "second"}))
	must(t, r.Stop())
	if _, older := read(t, path+olderSuffix); older.Comment != "first" {
		t.Errorf("the older file is %q", older.Comment)
	}
	dir := t.TempDir()
	in := func(name string) string { return filepath.Join(dir, name) }
	must(t, os.WriteFile(in("notes.1"), []byte("precious"), 0o600))
	must(t, os.Symlink(path, in("link")))
	for target, complaint := range map[string]string{
		in("notes.1"): "not a capture", in("notes"): "not a capture", in("link"): "not a regular file", dir: "not a regular file", in("no/folder"): "no such file",
	} {
		if err := r.Start(Options{Path: target}); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("%s: %v", target, err)
		}
	}
	if kept, _ := os.ReadFile(in("notes.1")); string(kept) != "precious" {
		t.Errorf("the file now holds %q", kept)
	}
}

func TestOffAllocatesNothing(t *testing.T) {
	var r Recorder
	data := []byte("data")
	if n := testing.AllocsPerRun(100, func() {
		r.Subchannel(gpms, data)
		r.Modem(modem.QMI, modem.ToModem, data)
		r.SIP(true, gpms.Group, gpms.Group, data)
		r.Note(Note{Step: Ready})
		r.Attached(true, api.Message{})(api.Response{})
	}); n != 0 || r.Stop() != nil || len(r.queue) > 0 {
		t.Errorf("%v allocations, %d queued", n, len(r.queue))
	}
}

func TestADamagedFile(t *testing.T) {
	t.Parallel()
	file, whole := read(t, oneOfEach(t))
	if cut, err := Parse(file[:len(file)-5]); err != nil || !cut.Cut || whole.Cut || len(cut.Records) != len(whole.Records)-1 {
		t.Errorf("cut short: %d records, %v", len(cut.Records), err)
	}
	file[len(file)-1]++
	for data, complaint := range map[string]string{string(file): "its length is wrong", "": "not a pcapng", "\xd4\xc3\xb2\xa1 classic pcap": "not a pcapng"} {
		if _, err := Parse([]byte(data)); err == nil || !strings.Contains(err.Error(), complaint) {
			t.Errorf("got %v, want %s", err, complaint)
		}
	}
}

// FuzzParse holds that whatever is read survives being written and read again.
func FuzzParse(f *testing.F) {
	file, _ := read(f, oneOfEach(f))
	f.Add(file)
	f.Add(appendPacket(appendHead(nil, ""), Record{Kind: Driver, Data: []byte(`{"step":"watch"}`), Dropped: 3}))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, _ := Parse(data)
		again := appendHead(nil, "")
		for _, r := range first.Records {
			_, _ = r.Note()
			again = appendPacket(again, r)
		}
		second, err := Parse(again)
		if err != nil || fmt.Sprint(first.Records) != fmt.Sprint(second.Records) {
			t.Errorf("%v: %v became %v", err, first.Records, second.Records)
		}
	})
}
