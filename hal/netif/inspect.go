package netif

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
)

// Groups lists the multicast groups that anybody has joined on the link.
func (l Link) Groups() ([]netip.Addr, error) {
	v4, err := os.ReadFile("/proc/net/igmp")
	if err != nil {
		return nil, fmt.Errorf("list groups on %s: %w", l.Name, err)
	}
	v6, err := os.ReadFile("/proc/net/igmp6")
	if err != nil && !errors.Is(err, fs.ErrNotExist) { // a kernel may lack IPv6
		return nil, fmt.Errorf("list groups on %s: %w", l.Name, err)
	}
	index := strconv.Itoa(l.Index)
	return append(ipv4Groups(string(v4), index), ipv6Groups(string(v6), index)...), nil
}

// ipv4Groups reads a line for each link, then an indented one for each of its
// groups, whose octets are printed as one number in the host's order.
func ipv4Groups(table, index string) (groups []netip.Addr) {
	ours := false
	for line := range strings.Lines(table) {
		first, _, _ := strings.Cut(strings.Join(strings.Fields(line), " "), " ")
		if line[0] != '\t' {
			ours = first == index
		} else if n, err := strconv.ParseUint(first, 16, 32); ours && err == nil {
			groups = append(groups, toAddr(binary.NativeEndian.AppendUint32(nil, uint32(n))))
		}
	}
	return groups
}

// ipv6Groups reads lines of index, name and group.
func ipv6Groups(table, index string) (groups []netip.Addr) {
	for line := range strings.Lines(table) {
		if fields := strings.Fields(line); len(fields) > 2 && fields[0] == index {
			if octets, err := hex.DecodeString(fields[2]); err == nil {
				groups = append(groups, toAddr(octets))
			}
		}
	}
	return groups
}

// ReversePathDrops gives the kernel's count of packets that rp_filter dropped, on all links.
func ReversePathDrops() (uint64, error) {
	table, err := os.ReadFile("/proc/net/netstat")
	if err != nil {
		return 0, fmt.Errorf("read reverse-path drops: %w", err)
	}
	column := -1 // a line of names precedes each line of values
	for line := range strings.Lines(string(table)) {
		fields := strings.Fields(line)
		if column >= 0 && column < len(fields) {
			return strconv.ParseUint(fields[column], 10, 64)
		}
		column = slices.Index(fields, "IPReversePathFilter")
	}
	return 0, errors.New("read reverse-path drops: /proc/net/netstat has no IPReversePathFilter")
}
