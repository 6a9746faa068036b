package manual

import (
	"fmt"
	"regexp"
	"strings"
)

// DocDir is where the package puts the pages that Markdown links lead to.
const DocDir = "/usr/share/doc/mbmsd"

// title has no date, which would make builds differ.
func title(name string, section int, version string) string {
	return fmt.Sprintf(".TH %s %d \"\" \"mbmsd %s\"\n.nh\n.ad l\n", strings.ToUpper(name), section, literal(version))
}

// roff converts the Markdown that our docs use: headings, paragraphs, lists,
// code and tables.
func roff(markdown string) string {
	var out strings.Builder
	for i, part := range strings.Split("\n"+markdown, "\n```") {
		if i%2 == 1 {
			out.WriteString(example(strings.Split(part, "\n")[1:]))
			continue
		}
		for text := range strings.SplitSeq(part, "\n\n") {
			out.WriteString(block(strings.Trim(text, "\n")))
		}
	}
	return out.String()
}

func block(text string) string {
	mark, rest, _ := strings.Cut(text, " ")
	switch {
	case text == "":
		return ""
	case strings.HasPrefix(text, "    "):
		return example(strings.Split(text, "\n"))
	case mark == "##" && strings.HasPrefix(rest, "["): // a TOML table, whose case matters
		return ".SH " + literal(rest) + "\n"
	case mark == "##":
		return ".SH " + literal(strings.ToUpper(rest)) + "\n"
	case mark == "###":
		return ".SS " + literal(rest) + "\n"
	case mark == "|":
		return table(strings.Split(text, "\n"))
	case mark == "-":
		var out strings.Builder
		for item := range strings.SplitSeq(rest, "\n- ") {
			out.WriteString(".IP \\(bu 2\n" + inline(item) + "\n")
		}
		return out.String()
	}
	return ".PP\n" + inline(text) + "\n"
}

// table makes a list of the first column's entries, which reads better in a
// narrow terminal. The last column is the text, and the others get their labels.
func table(rows []string) string {
	cells := func(row string) []string { return strings.Split(strings.Trim(row, "| "), " | ") }
	var out strings.Builder
	labels := cells(rows[0])
	if strings.HasPrefix(labels[0], "[") {
		out.WriteString(".SS " + literal(labels[0]) + "\n")
	}
	for _, row := range rows[min(2, len(rows)):] {
		c := cells(row)
		fmt.Fprintf(&out, ".TP\n%s\n%s\n", inline(c[0]), inline(c[len(c)-1]))
		for i := 1; i < min(len(c), len(labels))-1; i++ {
			fmt.Fprintf(&out, ".br\n%s\n", inline(labels[i]+": "+c[i]))
		}
	}
	return out.String()
}

func example(lines []string) string {
	return ".PP\n.EX\n\\&" + strings.ReplaceAll(literal(strings.Join(lines, "\n")), "\n", "\n\\&") + "\n.EE\n"
}

var markup = regexp.MustCompile("`([^`]+)`" + `|\*\*([^*]+)\*\*|\*([^*]+)\*|\[([^\]\[]+)\]\(([^)#]*)[^)]*\)`)

// inline gives one line, which roff cannot take for a request.
func inline(text string) string {
	return `\&` + markup.ReplaceAllStringFunc(literal(strings.Join(strings.Fields(text), " ")), func(found string) string {
		m := markup.FindStringSubmatch(found)
		bold, italic, label, target := m[1]+m[2], m[3], m[4], m[5]
		switch {
		case bold != "":
			return `\fB` + bold + `\fR`
		case italic != "":
			return `\fI` + italic + `\fR`
		case target == "" || strings.Contains(target, "/"):
			return label
		case label == target:
			return `\fI` + DocDir + "/" + target + `\fR`
		}
		return label + ` (\fI` + DocDir + "/" + target + `\fR)`
	})
}

var escapes = strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\[aq]`, `"`, `\[dq]`, "^", `\[ha]`, "~", `\[ti]`)

// literal keeps roff from reading or beautifying text.
func literal(text string) string { return escapes.Replace(text) }
