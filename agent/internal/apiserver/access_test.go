package apiserver_test

import (
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"mbmsd/agent/api"
	"mbmsd/agent/internal/apiserver"
	"mbmsd/agent/internal/apiserver/apitest"
	"mbmsd/hal/testenv"
)

func TestReadersMayOnlyRead(t *testing.T) {
	t.Parallel()
	d, _ := startUntrusting(t)
	for _, method := range apiserver.Methods() {
		want := api.ErrPermissionDenied
		if method == "GetStatus" || method == "Monitor" {
			want = ""
		}
		if got := connect(t, d.Socket).call(method, "{}"); got.Error != want {
			t.Errorf("%s gave %v", method, got)
		}
	}
	waitForCalls(t, d, "Status()")
}

func TestPolicy(t *testing.T) {
	t.Parallel()
	if !apiserver.Trusts(0, 1) || !apiserver.Trusts(500, 1) || !apiserver.Trusts(1000, 1, 600) {
		t.Error("root, the daemon's user or its group is not trusted")
	}
	if apiserver.Trusts(600, 0, 500) {
		t.Error("another user is trusted")
	}
}

func TestCredentialsComeFromTheKernel(t *testing.T) {
	t.Parallel()
	testenv.Native(t)
	if os.Geteuid() != 0 || unsafe.Sizeof(0) != 8 {
		t.Skip("only root on a 64-bit machine can connect as other users in this way")
	}
	d := apitest.Start(t, apiserver.Options{Group: "4000"})
	many := make([]int, 300)
	for i := range many {
		many[i] = 3701 + i // the last is the daemon's
	}
	for _, c := range []struct {
		gid    uintptr
		groups []int
		want   error
	}{
		{100, nil, api.ErrPermissionDenied},
		{100, many[:299], api.ErrPermissionDenied},
		{4000, nil, api.ErrNoSuchSession},
		{100, []int{20, 4000}, api.ErrNoSuchSession},
		{100, many, api.ErrNoSuchSession},
	} {
		var client *api.Client
		dialled := make(chan error)
		go func() {
			runtime.LockOSThread() // and never unlocked, so the thread ends with its new identity
			err := unix.Setgroups(c.groups)
			if _, _, errno := unix.RawSyscall(unix.SYS_SETGID, c.gid, 0, 0); errno != 0 {
				err = errno
			} else if _, _, errno := unix.RawSyscall(unix.SYS_SETUID, 1234, 0, 0); errno != 0 {
				err = errno
			}
			if err == nil {
				client, err = api.Dial(t.Context(), d.Socket)
			}
			dialled <- err
		}()
		err := <-dialled
		if _, refused := err.(unix.Errno); refused { //nolint:errorlint // Dial's errors are wrapped, and must not skip
			t.Skipf("cannot become another user: %v", err)
		}
		must(t, err)
		wantError(t, client.Leave(t.Context(), fire.SessionID), c.want)
		client.Close()
	}
}

func TestAnUnknownGroupIsAnError(t *testing.T) {
	t.Parallel()
	_, err := apiserver.Listen(apiserver.Options{Socket: apitest.SocketPath(t), Group: "no-such-group"}, nil)
	wantFailure(t, err, `group "no-such-group"`)
}

// It is not parallel, because the umask is the whole process's.
func TestTheSocketIsOpenToAllWhateverTheUmask(t *testing.T) {
	defer unix.Umask(unix.Umask(0o077))
	top := apitest.SocketPath(t)
	d := apitest.Start(t, apiserver.Options{Socket: filepath.Join(top, "run", "s")})
	for path, want := range map[string]fs.FileMode{top: 0o755, filepath.Dir(d.Socket): 0o755, d.Socket: 0o666} {
		if info, err := os.Stat(path); err != nil || info.Mode().Perm() != want {
			t.Errorf("%s: %v, %v; want mode %v", path, info, err, want)
		}
	}
	must(t, d.Close())
	if _, err := os.Stat(d.Socket); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is left behind: %v", err)
	}
}

// It is not parallel, because a child forked meanwhile would keep the stale socket alive.
func TestOnlyAStaleSocketIsReplaced(t *testing.T) {
	o := apiserver.Options{Socket: apitest.SocketPath(t)}
	must(t, os.WriteFile(o.Socket, []byte("precious"), 0o600))
	_, err := apiserver.Listen(o, nil)
	wantFailure(t, err, "not a socket")
	must(t, os.Remove(o.Socket))

	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: o.Socket})
	must(t, err)
	stale.SetUnlinkOnClose(false)
	stale.Close()
	d := apitest.Start(t, o)

	_, err = apiserver.Listen(o, nil)
	wantFailure(t, err, "another daemon is listening")
	must(t, d.Dial(t).Join(t.Context(), fire))

	_, err = apiserver.Listen(apiserver.Options{Socket: o.Socket + strings.Repeat("x", 200)}, nil)
	wantFailure(t, err, "1 to 107 octets")
}
