package serial

import (
	"errors"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mbmsd/hal/testenv"
	"mbmsd/modem/emu"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// echoPort gives a pseudo-terminal whose far side sends everything back.
func echoPort(t *testing.T) (path string, far *emu.Port) {
	path = filepath.Join(t.TempDir(), "port")
	far = must(emu.Plug(path, func(host io.ReadWriter) { _, _ = io.Copy(host, host) }))
	t.Cleanup(func() { _ = far.Unplug() })
	return path, far
}

func TestEveryByteGoesThrough(t *testing.T) {
	t.Parallel()
	sent := make([]byte, 256)
	for i := range sent {
		sent[i] = byte(i)
	}
	for _, open := range []func(string) (*Port, error){OpenDevice, func(p string) (*Port, error) { return Open(p, Options{Baud: 9600}) }} {
		path, _ := echoPort(t)
		cooked := must(os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0))
		line := must(unix.IoctlGetTermios(int(cooked.Fd()), unix.TCGETS))
		line.Iflag, line.Lflag = unix.ICRNL|unix.IXON, unix.ICANON
		if err := errors.Join(unix.IoctlSetTermios(int(cooked.Fd()), unix.TCSETS, line), cooked.Close()); err != nil {
			t.Fatal(err)
		}

		port := must(open(path))
		_ = port.SetDeadline(time.Now().Add(30 * time.Second))
		must(port.Write(sent))
		got := make([]byte, len(sent))
		if _, err := io.ReadFull(port, got); !slices.Equal(got, sent) {
			t.Errorf("got % x, %v", got, err)
		}
		_ = port.Close()
	}
}

func TestReadEnds(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		interrupt func(*Port, *emu.Port) error
		is        func(error) bool
	}{
		"deadline": {func(p *Port, _ *emu.Port) error { return p.SetReadDeadline(time.Now()) }, os.IsTimeout},
		"close":    {func(p *Port, _ *emu.Port) error { return p.Close() }, func(err error) bool { return errors.Is(err, fs.ErrClosed) }},
		"unplug":   {func(_ *Port, far *emu.Port) error { return far.Unplug() }, func(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, unix.EIO) }},
	} {
		path, far := echoPort(t)
		port := must(Open(path, Options{}))
		ended := make(chan error)
		go func() { _, err := port.Read(make([]byte, 1)); ended <- err }()
		if err := c.interrupt(port, far); err != nil {
			t.Fatal(err)
		}
		if err := <-ended; !c.is(err) {
			t.Errorf("%s: %v", name, err)
		}
		_ = port.Close()
	}
}

func TestHolderIsNamed(t *testing.T) {
	path, _ := echoPort(t)
	if holders := Holders(path); len(holders) > 0 {
		t.Errorf("the far side counts as a holder: %v", holders)
	}
	port := must(Open(path, Options{}))
	rival := exec.CommandContext(t.Context(), testenv.Tool(t, "sleep"), "600")
	rival.ExtraFiles = []*os.File{port.File}
	if err := errors.Join(rival.Start(), port.Close()); err != nil {
		t.Fatal(err)
	}
	want := []Holder{{PID: rival.Process.Pid, Name: "sleep"}}
	testenv.Eventually(t, "the rival to show", func() bool { return slices.Equal(Holders(path), want) })
	_, err := Open(path, Options{})
	if _, busy := errors.AsType[*BusyError](err); !busy || !strings.Contains(err.Error(), want[0].String()) {
		t.Errorf("got %v", err)
	}

	// A killed holder must leave nothing behind that would stop an unprivileged successor.
	_ = rival.Process.Kill()
	_ = rival.Wait()
	port = must(Open(path, Options{}))
	defer port.Close()
	if exclusive, err := unix.IoctlGetUint32(int(port.Fd()), unix.TIOCGEXCL); err == nil && exclusive != 0 {
		t.Error("TIOCEXCL is set on a pseudo-terminal")
	}
}

func TestErrorsNameTheFix(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "file")
	must(os.OpenFile(file, os.O_CREATE, 0o600)).Close()
	failure := func(_ *Port, err error) error { return err }
	for want, err := range map[string]error{
		"no such file":           failure(Open(file+"-not", Options{})),
		"not a character device": failure(OpenDevice(file)),
		"not a serial port":      failure(Open("/dev/null", Options{})),
		"baud rate 7":            Options{Baud: 7}.Validate(),
		`MODE="0660"`:            explain(file, unix.EACCES),
		"DeviceAllow=":           explain(file, unix.EPERM),
		"fuser":                  explain(file, unix.EBUSY),
		"ID_MM_PORT_IGNORE":      &BusyError{Holders: []Holder{{PID: 1, Name: "ModemManager"}}},
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want a mention of %s", err, want)
		}
	}
}
