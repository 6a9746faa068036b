// Package sorted puts the drivers' lists in order. It goes by sort.Slice
// because package slices would add a whole sort to the daemon for each type.
package sorted

import (
	"sort"

	"mbmsd/modem"
)

// TMGIs gives a copy of list in ascending order.
func TMGIs(list []modem.TMGI) []modem.TMGI {
	list = append([]modem.TMGI(nil), list...)
	sort.Slice(list, func(i, j int) bool { return list[i].Compare(list[j]) < 0 })
	return list
}
