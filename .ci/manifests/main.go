// Command manifests decodes Kubernetes manifests as strictly as an API server does, without a
// cluster, and prints each object as a line of JSON. It is a module of its own, so that
// Kubernetes stays out of Cairn's go.mod.
package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"log"
	"os"

	monitoringv1 "github.com/prometheus-operator/prometheus-operator/pkg/apis/monitoring/v1"
	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	policyv1 "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer/json"
	"k8s.io/apimachinery/pkg/util/yaml"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 2 {
		log.Fatal("usage: manifests FILE...")
	}
	scheme := runtime.NewScheme()
	kinds := runtime.NewSchemeBuilder(appsv1.AddToScheme, corev1.AddToScheme, policyv1.AddToScheme, monitoringv1.AddToScheme)
	if err := kinds.AddToScheme(scheme); err != nil {
		log.Fatal(err)
	}
	from := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme, json.SerializerOptions{Yaml: true, Strict: true})
	to := json.NewSerializerWithOptions(json.DefaultMetaFactory, scheme, scheme, json.SerializerOptions{})
	for _, path := range os.Args[1:] {
		if err := convert(path, from, to); err != nil {
			log.Fatalf("%s: %v", path, err)
		}
	}
}

func convert(path string, from runtime.Decoder, to runtime.Encoder) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	documents := yaml.NewYAMLReader(bufio.NewReader(file))
	for n := 1; ; n++ {
		document, err := documents.Read()
		if errors.Is(err, io.EOF) {
			if n == 1 {
				return errors.New("the file is empty")
			}
			return nil
		}
		if err != nil {
			return err
		}
		object, _, err := from.Decode(document, nil, nil)
		if err != nil {
			return fmt.Errorf("document %d: %w", n, err)
		}
		if err := to.Encode(object, os.Stdout); err != nil {
			return err
		}
	}
}
