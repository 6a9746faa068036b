package script

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Args are a command's words and options, known to fit its Usage. The first
// value that cannot be read becomes the command's error.
type Args struct {
	words   []string
	options map[string]string
	err     error
}

// match sorts a line's words by a grammar.
func match(grammar, words []string) (a *Args, fits bool) {
	a = &Args{options: map[string]string{}}
	options := map[string]bool{}
	grammar = slices.DeleteFunc(grammar, func(term string) bool {
		name, _, isOption := strings.Cut(strings.TrimPrefix(term, "["), "=")
		options[name] = isOption
		return isOption
	})
	for _, word := range words {
		if name, value, found := strings.Cut(word, "="); found && options[name] {
			a.options[name] = value
		} else {
			a.words = append(a.words, word)
		}
	}
	for i, term := range grammar {
		bare := strings.Trim(term, "[]")
		switch {
		case i == len(a.words):
			return a, bare != term
		case strings.HasSuffix(bare, "..."):
			return a, true
		case bare == strings.ToLower(bare) && !slices.Contains(strings.Split(bare, "|"), a.words[i]):
			return a, false
		}
	}
	return a, len(a.words) == len(grammar)
}

// Next reads the next word, or gives the zero value if it was left out.
func Next[T any](a *Args, parse func(string) (T, error)) (value T) {
	if len(a.words) == 0 {
		return value
	}
	value, err := parse(a.words[0])
	a.words, a.err = a.words[1:], cmp.Or(a.err, err)
	return value
}

// Rest reads all remaining words.
func Rest[T any](a *Args, parse func(string) (T, error)) (values []T) {
	for len(a.words) > 0 {
		values = append(values, Next(a, parse))
	}
	return values
}

// Option reads a name=value option.
func Option[T any](a *Args, name string, parse func(string) (T, error), absent T) T {
	text, given := a.options[name]
	if !given {
		return absent
	}
	value, err := parse(text)
	if err != nil && a.err == nil {
		a.err = fmt.Errorf("%s: %w", name, err)
	}
	return value
}

// Word takes a word as it is.
func Word(text string) (string, error) { return text, nil }

// Is tells whether a choice is the given one.
func Is(choice string) func(string) (bool, error) {
	return func(text string) (bool, error) { return text == choice, nil }
}

// YesNo reads yes or no.
func YesNo(text string) (bool, error) {
	if text != "yes" && text != "no" {
		return false, fmt.Errorf("%.32q: want yes or no", text)
	}
	return text == "yes", nil
}

// Number reads a decimal number within bounds.
func Number[T ~int | ~uint8 | ~uint16 | ~uint32](low, high T) func(string) (T, error) {
	return func(text string) (T, error) {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil || n < int64(low) || n > int64(high) {
			return 0, fmt.Errorf("%.32q: want a number from %d to %d", text, low, high)
		}
		return T(n), nil
	}
}

// List reads values with commas between them, or "none".
func List[T any](parse func(string) (T, error)) func(string) ([]T, error) {
	return func(text string) ([]T, error) {
		if text == "none" {
			return nil, nil
		}
		a := &Args{words: strings.Split(text, ",")}
		values := Rest(a, parse)
		return values, a.err
	}
}
