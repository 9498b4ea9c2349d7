// Command edgeorigin is the origin of .ci/check-edge. It serves a folder as cacheable, and says of
// any request for /echo whom it was forwarded for and what its body was.
package main

import (
	"crypto/sha256"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"time"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: edgeorigin ADDRESS FOLDER")
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=600")
		http.FileServer(http.Dir(os.Args[2])).ServeHTTP(w, r)
	})
	mux.HandleFunc("/echo", func(w http.ResponseWriter, r *http.Request) {
		digest := sha256.New()
		size, _ := io.Copy(digest, r.Body) // a cut body shows in the answer
		fmt.Fprintf(w, "for=%s size=%d sha256=%x\n", r.Header.Get("X-Forwarded-For"), size, digest.Sum(nil))
	})
	log.Fatal((&http.Server{Addr: os.Args[1], Handler: mux, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe())
}
