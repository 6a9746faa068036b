package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"mbmsd/agent/mcptt"
	"mbmsd/modem"
)

// kind is a sort of value: how to read it, and how to describe it to a person.
type kind[T any] struct {
	allowed string
	read    func(value any) (T, error)
}

// errMismatch stands for any fault that the kind's description explains.
var errMismatch = errors.New("not allowed")

func accept[T any](value T, ok bool) (T, error) {
	if !ok {
		return value, errMismatch
	}
	return value, nil
}

// as takes a TOML value of one type as it is.
func as[T any](allowed string) kind[T] {
	return kind[T]{allowed, func(value any) (T, error) {
		v, ok := value.(T)
		return accept(v, ok)
	}}
}

// parsed takes a string without control characters.
//
//go:noinline // a copy at each call costs flash
func parsed[T any](allowed string, parse func(string) (T, error)) kind[T] {
	return kind[T]{allowed, func(value any) (zero T, _ error) {
		s, ok := value.(string)
		if !ok || s == "" || strings.ContainsFunc(s, unicode.IsControl) {
			return zero, errMismatch
		}
		return parse(s)
	}}
}

func words(allowed string) kind[string] {
	return parsed(allowed, func(s string) (string, error) { return s, nil })
}

func oneOf[T ~string](choices ...T) kind[T] {
	var quoted []string
	for _, choice := range choices {
		quoted = append(quoted, strconv.Quote(string(choice)))
	}
	return parsed(strings.Join(quoted, ", "), func(s string) (T, error) { return accept(T(s), slices.Contains(choices, T(s))) })
}

func integer[T ~int | ~int64 | ~uint8 | ~uint16 | ~uint32](least, most T) kind[T] {
	return kind[T]{fmt.Sprintf("a whole number from %d to %d", least, most), func(value any) (T, error) {
		n, ok := value.(int64)
		return accept(T(n), ok && n >= int64(least) && n <= int64(most))
	}}
}

func duration(least, most time.Duration) kind[time.Duration] {
	allowed := fmt.Sprintf("a duration in quotes, from %q to %q", brief(least), brief(most))
	return parsed(allowed, func(s string) (time.Duration, error) {
		d, err := time.ParseDuration(s)
		return accept(d, err == nil && d >= least && d <= most)
	})
}

func brief(d time.Duration) string {
	return strings.NewReplacer("h0m0s", "h", "m0s", "m").Replace(d.String())
}

// listOf takes a list, or one value for a list of one.
func listOf[T any](k kind[T], limit int) kind[[]T] {
	return kind[[]T]{fmt.Sprintf("%s, or a list of 1 to %d", k.allowed, limit), func(value any) (list []T, _ error) {
		items, isList := value.([]any)
		if !isList {
			items = []any{value}
		}
		for _, item := range items {
			v, err := k.read(item)
			if errors.Is(err, errMismatch) {
				err = fmt.Errorf("%s is not valid", show(item))
			}
			if err != nil {
				return nil, err
			}
			list = append(list, v)
		}
		return accept(list, len(list) >= 1 && len(list) <= limit)
	}}
}

func pointer[T any](k kind[T]) kind[*T] {
	return kind[*T]{k.allowed, func(value any) (*T, error) {
		v, err := k.read(value)
		return &v, err
	}}
}

func flag() kind[bool] { return as[bool]("true or false") }

func decibels() kind[float32] {
	return kind[float32]{"a number of dB from -30 to 50", func(value any) (float32, error) {
		dB, ok := value.(float64)
		if whole, isWhole := value.(int64); isWhole {
			dB, ok = float64(whole), true
		}
		return accept(float32(dB), ok && dB >= -30 && dB <= 50)
	}}
}

func uri() kind[mcptt.URI] { return parsed(`a URI such as "sip:name@example.org"`, mcptt.ParseURI) }

// signer takes more than URIs, since some KMSs know their servers by a bare address.
func signer() kind[mcptt.URI] {
	return parsed(`an identity as the KMS spells it, such as "sip:name@example.org"`, func(s string) (mcptt.URI, error) {
		if !strings.Contains(s, ":") {
			_, err := mcptt.ParseURI("sip:" + s)
			return accept(mcptt.URI(s), err == nil)
		}
		return mcptt.ParseURI(s)
	})
}

func tmgi() kind[modem.TMGI] { return parsed(`a TMGI in hex, such as "00000100F110"`, modem.ParseTMGI) }

func linkName() kind[string] {
	const longest = 15 // IFNAMSIZ, less its NUL
	return parsed(`a network interface's name, such as "wwan0"`, func(s string) (string, error) {
		return accept(s, len(s) <= longest && !strings.ContainsAny(s, "/: "))
	})
}

func hostPort(example string) kind[string] {
	return parsed("host:port, such as "+example, func(s string) (string, error) {
		_, port, errSplit := net.SplitHostPort(s)
		_, errPort := strconv.ParseUint(port, 10, 16)
		return accept(s, errSplit == nil && errPort == nil)
	})
}

func network() kind[netip.Prefix] {
	return parsed(`an address or network, such as "192.0.2.0/24"`, func(s string) (netip.Prefix, error) {
		if a, err := netip.ParseAddr(s); err == nil {
			return netip.PrefixFrom(a, a.BitLen()), nil
		}
		p, err := netip.ParsePrefix(s)
		return accept(p, err == nil)
	})
}

// file takes a relative path from the configuration's folder.
func (d *document) file() kind[string] {
	return parsed("a path", func(s string) (string, error) {
		if filepath.IsAbs(s) {
			return s, nil
		}
		return filepath.Join(filepath.Dir(d.path), s), nil
	})
}

// secret is file, unless systemd has passed a credential of that name.
//
//go:noinline // a copy at each call costs flash
func (d *document) secret() kind[string] {
	return parsed("a path, or the name of a systemd credential", func(s string) (string, error) {
		if dir := os.Getenv("CREDENTIALS_DIRECTORY"); dir != "" && !strings.Contains(s, "/") {
			if _, err := os.Stat(filepath.Join(dir, s)); err == nil {
				return filepath.Join(dir, s), nil
			}
		}
		return d.file().read(s)
	})
}
