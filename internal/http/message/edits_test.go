package message

import "testing"

func TestEditsInPlaceEqualEditsByCopy(t *testing.T) {
	edits := NewEdits(map[string]string{"b": "new"}, []string{"A"})
	const h, want = "a: 1\r\nB: 2\r\nC: 3\r\nA: 4\r\n", "C: 3\r\nb: new\r\n"
	if inPlace, byCopy := string(edits.ApplyTo([]byte("A: kept\r\n"+h), 9)), edits.Apply(h); inPlace != "A: kept\r\n"+want || byCopy != want {
		t.Errorf("got %q and %q", inPlace, byCopy)
	}
}
