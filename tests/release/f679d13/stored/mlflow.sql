BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('f4a9b2c7d1e6');
CREATE TABLE "assessments" (
	assessment_id VARCHAR(50) NOT NULL, 
	trace_id VARCHAR(50) NOT NULL, 
	name VARCHAR(250) NOT NULL, 
	assessment_type VARCHAR(20) NOT NULL, 
	value TEXT NOT NULL, 
	error TEXT, 
	created_timestamp BIGINT NOT NULL, 
	last_updated_timestamp BIGINT NOT NULL, 
	source_type VARCHAR(50) NOT NULL, 
	source_id VARCHAR(250), 
	run_id VARCHAR(32), 
	span_id VARCHAR(50), 
	rationale TEXT, 
	overrides VARCHAR(50), 
	valid BOOLEAN NOT NULL, 
	assessment_metadata TEXT, 
	experiment_id INTEGER, 
	trace_timestamp_ms BIGINT, 
	aggregate_value FLOAT, 
	is_numeric_value BOOLEAN DEFAULT 0 NOT NULL, 
	CONSTRAINT assessments_pk PRIMARY KEY (assessment_id), 
	CONSTRAINT fk_assessments_trace_id FOREIGN KEY(trace_id) REFERENCES trace_info (request_id) ON DELETE CASCADE
);
CREATE TABLE budget_policies (
	budget_policy_id VARCHAR(36) NOT NULL, 
	budget_unit VARCHAR(32) NOT NULL, 
	budget_amount FLOAT NOT NULL, 
	duration_unit VARCHAR(32) NOT NULL, 
	duration_value INTEGER NOT NULL, 
	target_scope VARCHAR(32) NOT NULL, 
	budget_action VARCHAR(32) NOT NULL, 
	created_by VARCHAR(255), 
	created_at BIGINT NOT NULL, 
	last_updated_by VARCHAR(255), 
	last_updated_at BIGINT NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, target_value VARCHAR(255), 
	CONSTRAINT budget_policies_pk PRIMARY KEY (budget_policy_id)
);
CREATE TABLE "datasets" (
	dataset_uuid VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(500) NOT NULL, 
	digest VARCHAR(36) NOT NULL, 
	dataset_source_type VARCHAR(36) NOT NULL, 
	dataset_source TEXT NOT NULL, 
	dataset_schema TEXT, 
	dataset_profile TEXT, 
	CONSTRAINT dataset_pk PRIMARY KEY (experiment_id, name, digest), 
	CONSTRAINT fk_datasets_experiment_id_experiments FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE
);
CREATE TABLE endpoint_bindings (
	endpoint_id VARCHAR(36) NOT NULL, 
	resource_type VARCHAR(50) NOT NULL, 
	resource_id VARCHAR(255) NOT NULL, 
	created_at BIGINT NOT NULL, 
	created_by VARCHAR(255), 
	last_updated_at BIGINT NOT NULL, 
	last_updated_by VARCHAR(255), display_name VARCHAR(255), 
	CONSTRAINT endpoint_bindings_pk PRIMARY KEY (endpoint_id, resource_type, resource_id), 
	CONSTRAINT fk_endpoint_bindings_endpoint_id FOREIGN KEY(endpoint_id) REFERENCES endpoints (endpoint_id) ON DELETE CASCADE
);
CREATE TABLE endpoint_model_mappings (
	mapping_id VARCHAR(36) NOT NULL, 
	endpoint_id VARCHAR(36) NOT NULL, 
	model_definition_id VARCHAR(36) NOT NULL, 
	weight FLOAT NOT NULL, 
	created_by VARCHAR(255), 
	created_at BIGINT NOT NULL, linkage_type VARCHAR(64) DEFAULT 'PRIMARY' NOT NULL, fallback_order INTEGER, 
	CONSTRAINT endpoint_model_mappings_pk PRIMARY KEY (mapping_id), 
	CONSTRAINT fk_endpoint_model_mappings_endpoint_id FOREIGN KEY(endpoint_id) REFERENCES endpoints (endpoint_id) ON DELETE CASCADE, 
	CONSTRAINT fk_endpoint_model_mappings_model_definition_id FOREIGN KEY(model_definition_id) REFERENCES model_definitions (model_definition_id)
);
CREATE TABLE endpoint_tags (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(5000), 
	endpoint_id VARCHAR(36) NOT NULL, 
	CONSTRAINT endpoint_tag_pk PRIMARY KEY ("key", endpoint_id), 
	CONSTRAINT fk_endpoint_tags_endpoint_id FOREIGN KEY(endpoint_id) REFERENCES endpoints (endpoint_id) ON DELETE CASCADE
);
CREATE TABLE "endpoints" (
	endpoint_id VARCHAR(36) NOT NULL, 
	name VARCHAR(255), 
	created_by VARCHAR(255), 
	created_at BIGINT NOT NULL, 
	last_updated_by VARCHAR(255), 
	last_updated_at BIGINT NOT NULL, 
	routing_strategy VARCHAR(64), 
	fallback_config_json TEXT, 
	experiment_id INTEGER, 
	usage_tracking BOOLEAN DEFAULT '0' NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT endpoints_pk PRIMARY KEY (endpoint_id), 
	CONSTRAINT fk_endpoints_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE SET NULL, 
	CONSTRAINT uq_endpoints_workspace_name UNIQUE (workspace, name)
);
CREATE TABLE entity_associations (
	association_id VARCHAR(36) NOT NULL, 
	source_type VARCHAR(36) NOT NULL, 
	source_id VARCHAR(36) NOT NULL, 
	destination_type VARCHAR(36) NOT NULL, 
	destination_id VARCHAR(36) NOT NULL, 
	created_time BIGINT, 
	CONSTRAINT entity_associations_pk PRIMARY KEY (source_type, source_id, destination_type, destination_id)
);
CREATE TABLE "evaluation_dataset_records" (
	dataset_record_id VARCHAR(36) NOT NULL, 
	dataset_id VARCHAR(36) NOT NULL, 
	inputs JSON NOT NULL, 
	expectations JSON, 
	tags JSON, 
	source JSON, 
	source_id VARCHAR(36), 
	source_type VARCHAR(255), 
	created_time BIGINT, 
	last_update_time BIGINT, 
	created_by VARCHAR(255), 
	last_updated_by VARCHAR(255), 
	input_hash VARCHAR(64) NOT NULL, outputs JSON, 
	CONSTRAINT evaluation_dataset_records_pk PRIMARY KEY (dataset_record_id), 
	CONSTRAINT fk_evaluation_dataset_records_dataset_id FOREIGN KEY(dataset_id) REFERENCES evaluation_datasets (dataset_id) ON DELETE CASCADE, 
	CONSTRAINT unique_dataset_input UNIQUE (dataset_id, input_hash)
);
CREATE TABLE evaluation_dataset_tags (
	dataset_id VARCHAR(36) NOT NULL, 
	"key" VARCHAR(255) NOT NULL, 
	value VARCHAR(5000), 
	CONSTRAINT evaluation_dataset_tags_pk PRIMARY KEY (dataset_id, "key"), 
	CONSTRAINT fk_evaluation_dataset_tags_dataset_id FOREIGN KEY(dataset_id) REFERENCES evaluation_datasets (dataset_id) ON DELETE CASCADE
);
CREATE TABLE "evaluation_datasets" (
	dataset_id VARCHAR(36) NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	schema TEXT, 
	profile TEXT, 
	digest VARCHAR(64), 
	created_time BIGINT, 
	last_update_time BIGINT, 
	created_by VARCHAR(255), 
	last_updated_by VARCHAR(255), 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT evaluation_datasets_pk PRIMARY KEY (dataset_id)
);
CREATE TABLE "experiment_tags" (
	"key" VARCHAR(250) NOT NULL, 
	value TEXT, 
	experiment_id INTEGER NOT NULL, 
	CONSTRAINT experiment_tag_pk PRIMARY KEY ("key", experiment_id), 
	FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id)
);
INSERT INTO "experiment_tags" VALUES('mlflow.experimentKind','custom_model_development',1);
INSERT INTO "experiment_tags" VALUES('mlflow.sharedViewState.lazytaylor','{"name": "lazytaylor", "createdAt": 0, "state": "{\"searchFilter\": \"tags.`lazytaylor.role` = ''run''\", \"orderByKey\": \"attributes.`start_time`\", \"selectedColumns\": [\"tags.`lazytaylor.status`\", \"metrics.`oracle_calls`\", \"metrics.`f`\", \"metrics.`grad_norm`\"], \"columnOrder\": [\"tags.`lazytaylor.status`\", \"metrics.`oracle_calls`\", \"metrics.`f`\", \"metrics.`grad_norm`\"], \"columnWidths\": {\"tags.`lazytaylor.status`\": 125, \"metrics.`oracle_calls`\": 110, \"metrics.`f`\": 190, \"metrics.`grad_norm`\": 190}, \"orderByAsc\": false, \"startTime\": \"ALL\", \"lifecycleFilter\": \"Active\", \"modelVersionFilter\": \"All Runs\", \"runsHiddenMode\": \"FIRST_10_RUNS\", \"datasetsFilter\": [], \"runsPinned\": [], \"runsHidden\": [], \"runsExpanded\": {}, \"groupsExpanded\": {}, \"runsVisibilityMap\": {}}", "searchFilter": "tags.`lazytaylor.role` = ''run''", "orderByKey": "attributes.`start_time`", "selectedColumns": ["tags.`lazytaylor.status`", "metrics.`oracle_calls`", "metrics.`f`", "metrics.`grad_norm`"], "columnOrder": ["tags.`lazytaylor.status`", "metrics.`oracle_calls`", "metrics.`f`", "metrics.`grad_norm`"], "columnWidths": {"tags.`lazytaylor.status`": 125, "metrics.`oracle_calls`": 110, "metrics.`f`": 190, "metrics.`grad_norm`": 190}, "orderByAsc": false, "startTime": "ALL", "lifecycleFilter": "Active", "modelVersionFilter": "All Runs", "runsHiddenMode": "FIRST_10_RUNS", "datasetsFilter": [], "runsPinned": [], "runsHidden": [], "runsExpanded": {}, "groupsExpanded": {}, "runsVisibilityMap": {}}',1);
CREATE TABLE "experiments" (
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	artifact_location VARCHAR(256), 
	lifecycle_stage VARCHAR(32), 
	creation_time BIGINT, 
	last_update_time BIGINT, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT experiment_pk PRIMARY KEY (experiment_id), 
	CONSTRAINT experiments_lifecycle_stage CHECK (lifecycle_stage IN ('active', 'deleted')), 
	CONSTRAINT uq_experiments_workspace_name UNIQUE (workspace, name)
);
INSERT INTO "experiments" VALUES(0,'Default','FOLDER/mlruns/0','active',1798154541608,1798154541608,'default');
INSERT INTO "experiments" VALUES(1,'lazytaylor','file://FOLDER/mlruns','active',1798154542223,1798154542223,'default');
CREATE TABLE guardrail_configs (
	endpoint_id VARCHAR(36) NOT NULL, 
	guardrail_id VARCHAR(36) NOT NULL, 
	execution_order INTEGER, 
	created_by VARCHAR(255), 
	created_at BIGINT NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT guardrail_configs_pk PRIMARY KEY (endpoint_id, guardrail_id), 
	CONSTRAINT fk_guardrail_configs_endpoint_id FOREIGN KEY(endpoint_id) REFERENCES endpoints (endpoint_id) ON DELETE CASCADE, 
	CONSTRAINT fk_guardrail_configs_guardrail_id FOREIGN KEY(guardrail_id) REFERENCES guardrails (guardrail_id) ON DELETE CASCADE
);
CREATE TABLE guardrails (
	guardrail_id VARCHAR(36) NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	scorer_id VARCHAR(36) NOT NULL, 
	scorer_version INTEGER NOT NULL, 
	stage VARCHAR(32) NOT NULL, 
	action VARCHAR(32) NOT NULL, 
	action_endpoint_id VARCHAR(36), 
	created_by VARCHAR(255), 
	created_at BIGINT NOT NULL, 
	last_updated_by VARCHAR(255), 
	last_updated_at BIGINT NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT guardrails_pk PRIMARY KEY (guardrail_id), 
	CONSTRAINT fk_guardrails_scorer_version FOREIGN KEY(scorer_id, scorer_version) REFERENCES scorer_versions (scorer_id, scorer_version), 
	CONSTRAINT fk_guardrails_action_endpoint_id FOREIGN KEY(action_endpoint_id) REFERENCES endpoints (endpoint_id) ON DELETE SET NULL
);
CREATE TABLE input_tags (
	input_uuid VARCHAR(36) NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	value VARCHAR(500) NOT NULL, 
	CONSTRAINT input_tags_pk PRIMARY KEY (input_uuid, name)
);
CREATE TABLE inputs (
	input_uuid VARCHAR(36) NOT NULL, 
	source_type VARCHAR(36) NOT NULL, 
	source_id VARCHAR(36) NOT NULL, 
	destination_type VARCHAR(36) NOT NULL, 
	destination_id VARCHAR(36) NOT NULL, step BIGINT DEFAULT '0' NOT NULL, 
	CONSTRAINT inputs_pk PRIMARY KEY (source_type, source_id, destination_type, destination_id)
);
CREATE TABLE issue_categories (
	issue_id VARCHAR(36) NOT NULL, 
	category_hash VARCHAR(64) NOT NULL, 
	category TEXT NOT NULL, 
	CONSTRAINT issue_categories_pk PRIMARY KEY (issue_id, category_hash), 
	CONSTRAINT fk_issue_categories_issue_id FOREIGN KEY(issue_id) REFERENCES issues (issue_id) ON DELETE CASCADE
);
CREATE TABLE issues (
	issue_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(250) NOT NULL, 
	description TEXT NOT NULL, 
	status VARCHAR(50) NOT NULL, 
	severity VARCHAR(50), 
	root_causes TEXT, 
	source_run_id VARCHAR(32), 
	categories TEXT, 
	created_timestamp BIGINT NOT NULL, 
	last_updated_timestamp BIGINT NOT NULL, 
	created_by VARCHAR(255), last_seen_timestamp BIGINT, last_updated_by VARCHAR(255), metadata TEXT, 
	CONSTRAINT issues_pk PRIMARY KEY (issue_id), 
	CONSTRAINT fk_issues_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE, 
	CONSTRAINT fk_issues_source_run_id FOREIGN KEY(source_run_id) REFERENCES runs (run_uuid) ON DELETE SET NULL
);
CREATE TABLE job_locks (
	lock_key VARCHAR(255) NOT NULL, 
	job_id VARCHAR(36) NOT NULL, 
	acquired_at BIGINT NOT NULL, 
	CONSTRAINT job_locks_pk PRIMARY KEY (lock_key), 
	CONSTRAINT fk_job_locks_job_id FOREIGN KEY(job_id) REFERENCES jobs (id) ON DELETE CASCADE
);
CREATE TABLE "jobs" (
	id VARCHAR(36) NOT NULL, 
	creation_time BIGINT NOT NULL, 
	job_name VARCHAR(500) NOT NULL, 
	params TEXT NOT NULL, 
	timeout FLOAT, 
	status INTEGER NOT NULL, 
	result TEXT, 
	retry_count INTEGER NOT NULL, 
	last_update_time BIGINT NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, status_details JSON, creator VARCHAR(255), executor_backend VARCHAR(255), lease_expires_at BIGINT, status_message TEXT, progress JSON, progress_updated_at BIGINT, token_hash VARCHAR(64), scoped_permissions JSON, next_attempt_at BIGINT, 
	CONSTRAINT jobs_pk PRIMARY KEY (id)
);
CREATE TABLE label_schemas (
	schema_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(250) NOT NULL, 
	type VARCHAR(16) NOT NULL, 
	instruction TEXT, 
	enable_comment BOOLEAN DEFAULT '0' NOT NULL, 
	input_type VARCHAR(32) NOT NULL, 
	input_config TEXT NOT NULL, 
	created_by VARCHAR(255), 
	created_time BIGINT NOT NULL, 
	last_update_time BIGINT NOT NULL, 
	is_default BOOLEAN DEFAULT 0 NOT NULL, 
	CONSTRAINT label_schemas_pk PRIMARY KEY (schema_id), 
	CONSTRAINT fk_label_schemas_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE, 
	CONSTRAINT uq_label_schemas_exp_name UNIQUE (experiment_id, name)
);
CREATE TABLE "latest_metrics" (
	"key" VARCHAR(250) NOT NULL, 
	value FLOAT NOT NULL, 
	timestamp BIGINT, 
	step BIGINT NOT NULL, 
	is_nan BOOLEAN NOT NULL, 
	run_uuid VARCHAR(32) NOT NULL, 
	CONSTRAINT latest_metric_pk PRIMARY KEY ("key", run_uuid), 
	FOREIGN KEY(run_uuid) REFERENCES runs (run_uuid), 
	CHECK (is_nan IN (0, 1))
);
INSERT INTO "latest_metrics" VALUES('f',1.37313959165730886669e-02,1798154535192,19,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('oracle_calls',19.0,1798154535192,19,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('rounds',19.0,1798154535192,19,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('grad_norm',1.19449454948791328689e-08,1798154535192,19,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('sigma',5.27150199658698109545e-27,1798154535179,16,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('lipschitz',3.10706893301854192301e+00,1798154535179,16,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('fd_step',0.0,1798154535179,16,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('calls_order_0',19.0,1798154535195,19,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('calls_step',7.0,1798154535195,19,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('calls_probe',12.0,1798154535195,19,0,'80f083c88fcd4975b637de539c37d824');
INSERT INTO "latest_metrics" VALUES('f',1.37313959165733558143e-02,1798154551305,20,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('oracle_calls',20.0,1798154551305,20,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('rounds',20.0,1798154551305,20,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('grad_norm',1.20199202459676040221e-07,1798154551305,20,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('sigma',3.28063044263033e-25,1798154551299,17,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('lipschitz',7.21607302053251853379e+00,1798154551299,17,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('fd_step',0.0,1798154551299,17,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('calls_order_0',20.0,1798154551306,20,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('calls_step',8.0,1798154551306,20,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('calls_probe',12.0,1798154551306,20,0,'20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "latest_metrics" VALUES('f',1.37313959165730782585e-02,1798154551547,17,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('oracle_calls',17.0,1798154551547,17,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('rounds',17.0,1798154551547,17,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('grad_norm',2.82860090206364610844e-08,1798154551547,17,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('sigma',7.625976867862e-28,1798154551544,14,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('lipschitz',1.67258769556598518857e-01,1798154551544,14,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('fd_step',0.0,1798154551544,14,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('calls_order_0',17.0,1798154551549,17,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('calls_step',5.0,1798154551549,17,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('calls_probe',12.0,1798154551549,17,0,'de852261dd274cd797b812ed86db327b');
INSERT INTO "latest_metrics" VALUES('sweep_runs',2.0,1798154551736,0,0,'e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "latest_metrics" VALUES('sweep_converged',2.0,1798154551736,0,0,'e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "latest_metrics" VALUES('sweep_calls',37.0,1798154551736,0,0,'e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "latest_metrics" VALUES('f',1.48983521932756907578e-12,1798154560778,8,0,'7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "latest_metrics" VALUES('grad_norm',1.72617219264296133766e-06,1798154560778,8,0,'7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "latest_metrics" VALUES('oracle_calls',8.0,1798154560778,8,0,'7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "latest_metrics" VALUES('rounds',8.0,1798154560778,8,0,'7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "latest_metrics" VALUES('calls_order_0',8.0,1798154560779,8,0,'7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "latest_metrics" VALUES('calls_order_1',8.0,1798154560779,8,0,'7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "latest_metrics" VALUES('calls_step',8.0,1798154560779,8,0,'7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "latest_metrics" VALUES('calls_probe',0.0,1798154560779,8,0,'7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "latest_metrics" VALUES('f',5.40789523218681516701e-16,1798154561224,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('grad_norm',3.28873691017898588453e-08,1798154561224,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('oracle_calls',10.0,1798154561224,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('rounds',10.0,1798154561224,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('sigma',1.03259010528958592952e-10,1798154561224,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561224,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('fd_step',0.0,1798154561224,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('calls_order_0',10.0,1798154561225,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('calls_order_1',10.0,1798154561225,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('calls_step',10.0,1798154561225,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('calls_probe',0.0,1798154561225,10,0,'3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "latest_metrics" VALUES('sweep_runs',2.0,1798154561401,0,0,'ccc3345e4759442c837f1f4b3c0460b0');
INSERT INTO "latest_metrics" VALUES('sweep_converged',2.0,1798154561401,0,0,'ccc3345e4759442c837f1f4b3c0460b0');
INSERT INTO "latest_metrics" VALUES('sweep_calls',18.0,1798154561401,0,0,'ccc3345e4759442c837f1f4b3c0460b0');
CREATE TABLE logged_model_metrics (
	model_id VARCHAR(36) NOT NULL, 
	metric_name VARCHAR(500) NOT NULL, 
	metric_timestamp_ms BIGINT NOT NULL, 
	metric_step BIGINT NOT NULL, 
	metric_value FLOAT, 
	experiment_id INTEGER NOT NULL, 
	run_id VARCHAR(32) NOT NULL, 
	dataset_uuid VARCHAR(36), 
	dataset_name VARCHAR(500), 
	dataset_digest VARCHAR(36), 
	CONSTRAINT logged_model_metrics_pk PRIMARY KEY (model_id, metric_name, metric_timestamp_ms, metric_step, run_id), 
	CONSTRAINT fk_logged_model_metrics_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CONSTRAINT fk_logged_model_metrics_model_id FOREIGN KEY(model_id) REFERENCES logged_models (model_id) ON DELETE CASCADE, 
	CONSTRAINT fk_logged_model_metrics_run_id FOREIGN KEY(run_id) REFERENCES runs (run_uuid) ON DELETE CASCADE
);
CREATE TABLE logged_model_params (
	model_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	param_key VARCHAR(255) NOT NULL, 
	param_value TEXT NOT NULL, 
	CONSTRAINT logged_model_params_pk PRIMARY KEY (model_id, param_key), 
	CONSTRAINT fk_logged_model_params_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CONSTRAINT fk_logged_model_params_model_id FOREIGN KEY(model_id) REFERENCES logged_models (model_id) ON DELETE CASCADE
);
CREATE TABLE logged_model_tags (
	model_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	tag_key VARCHAR(255) NOT NULL, 
	tag_value TEXT NOT NULL, 
	CONSTRAINT logged_model_tags_pk PRIMARY KEY (model_id, tag_key), 
	CONSTRAINT fk_logged_model_tags_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CONSTRAINT fk_logged_model_tags_model_id FOREIGN KEY(model_id) REFERENCES logged_models (model_id) ON DELETE CASCADE
);
CREATE TABLE logged_models (
	model_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(500) NOT NULL, 
	artifact_location VARCHAR(1000) NOT NULL, 
	creation_timestamp_ms BIGINT NOT NULL, 
	last_updated_timestamp_ms BIGINT NOT NULL, 
	status INTEGER NOT NULL, 
	lifecycle_stage VARCHAR(32), 
	model_type VARCHAR(500), 
	source_run_id VARCHAR(32), 
	status_message VARCHAR(1000), 
	CONSTRAINT logged_models_pk PRIMARY KEY (model_id), 
	CONSTRAINT logged_models_lifecycle_stage_check CHECK (lifecycle_stage IN ('active', 'deleted')), 
	CONSTRAINT fk_logged_models_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE
);
CREATE TABLE mcp_access_endpoints (
	id VARCHAR(36) NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	server_name VARCHAR(256) NOT NULL, 
	server_version VARCHAR(128), 
	server_alias VARCHAR(256), 
	url VARCHAR(2048) NOT NULL, 
	transport_type VARCHAR(32) DEFAULT 'streamable-http' NOT NULL, 
	created_by VARCHAR(256), 
	last_updated_by VARCHAR(256), 
	created_at BIGINT NOT NULL, 
	last_updated_at BIGINT NOT NULL, 
	CONSTRAINT mcp_access_endpoints_pk PRIMARY KEY (id), 
	CONSTRAINT mcp_access_endpoints_server_fkey FOREIGN KEY(workspace, server_name) REFERENCES mcp_servers (workspace, name) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE mcp_server_aliases (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	alias VARCHAR(256) NOT NULL, 
	version VARCHAR(128) NOT NULL, 
	CONSTRAINT mcp_server_aliases_pk PRIMARY KEY (workspace, name, alias), 
	CONSTRAINT mcp_server_aliases_server_fkey FOREIGN KEY(workspace, name) REFERENCES mcp_servers (workspace, name) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE mcp_server_tags (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(5000), 
	CONSTRAINT mcp_server_tags_pk PRIMARY KEY (workspace, name, "key"), 
	CONSTRAINT mcp_server_tags_server_fkey FOREIGN KEY(workspace, name) REFERENCES mcp_servers (workspace, name) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE mcp_server_version_tags (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	version VARCHAR(128) NOT NULL, 
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(5000), 
	CONSTRAINT mcp_server_version_tags_pk PRIMARY KEY (workspace, name, version, "key"), 
	CONSTRAINT mcp_server_version_tags_version_fkey FOREIGN KEY(workspace, name, version) REFERENCES mcp_server_versions (workspace, name, version) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE mcp_server_versions (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	version VARCHAR(128) NOT NULL, 
	version_major INTEGER NOT NULL, 
	version_minor INTEGER NOT NULL, 
	version_patch INTEGER NOT NULL, 
	version_prerelease_sort_key VARCHAR(512) NOT NULL, 
	server_json JSON NOT NULL, 
	status VARCHAR(20) DEFAULT 'draft' NOT NULL, 
	tools JSON, 
	source VARCHAR(512), 
	connect_options JSON, 
	created_by VARCHAR(256), 
	last_updated_by VARCHAR(256), 
	created_at BIGINT NOT NULL, 
	last_updated_at BIGINT NOT NULL, 
	CONSTRAINT mcp_server_versions_pk PRIMARY KEY (workspace, name, version), 
	CONSTRAINT mcp_server_versions_server_fkey FOREIGN KEY(workspace, name) REFERENCES mcp_servers (workspace, name) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE mcp_servers (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	display_name VARCHAR(256), 
	description TEXT, 
	icons JSON, 
	created_by VARCHAR(256), 
	last_updated_by VARCHAR(256), 
	created_at BIGINT NOT NULL, 
	last_updated_at BIGINT NOT NULL, 
	CONSTRAINT mcp_servers_pk PRIMARY KEY (workspace, name)
);
CREATE TABLE "metrics" (
	"key" VARCHAR(250) NOT NULL, 
	value FLOAT NOT NULL, 
	timestamp BIGINT NOT NULL, 
	run_uuid VARCHAR(32) NOT NULL, 
	step BIGINT DEFAULT '0' NOT NULL, 
	is_nan BOOLEAN DEFAULT '0' NOT NULL, 
	CONSTRAINT metric_pk PRIMARY KEY ("key", timestamp, step, run_uuid, value, is_nan), 
	FOREIGN KEY(run_uuid) REFERENCES runs (run_uuid), 
	CHECK (is_nan IN (0, 1))
);
INSERT INTO "metrics" VALUES('f',3.10706893301854192301e+00,1798154535148,'80f083c88fcd4975b637de539c37d824',1,0);
INSERT INTO "metrics" VALUES('oracle_calls',1.0,1798154535148,'80f083c88fcd4975b637de539c37d824',1,0);
INSERT INTO "metrics" VALUES('rounds',1.0,1798154535148,'80f083c88fcd4975b637de539c37d824',1,0);
INSERT INTO "metrics" VALUES('f',3.68268533774681217085e-01,1798154535163,'80f083c88fcd4975b637de539c37d824',5,0);
INSERT INTO "metrics" VALUES('grad_norm',4.51911650366256090194e+00,1798154535163,'80f083c88fcd4975b637de539c37d824',5,0);
INSERT INTO "metrics" VALUES('oracle_calls',5.0,1798154535163,'80f083c88fcd4975b637de539c37d824',5,0);
INSERT INTO "metrics" VALUES('rounds',5.0,1798154535163,'80f083c88fcd4975b637de539c37d824',5,0);
INSERT INTO "metrics" VALUES('sigma',1.89630919248605489535e+00,1798154535163,'80f083c88fcd4975b637de539c37d824',5,0);
INSERT INTO "metrics" VALUES('lipschitz',3.10706893301854192301e+00,1798154535163,'80f083c88fcd4975b637de539c37d824',5,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154535163,'80f083c88fcd4975b637de539c37d824',5,0);
INSERT INTO "metrics" VALUES('f',3.70506573382960238682e-02,1798154535166,'80f083c88fcd4975b637de539c37d824',6,0);
INSERT INTO "metrics" VALUES('grad_norm',4.68084723837307592475e+00,1798154535166,'80f083c88fcd4975b637de539c37d824',6,0);
INSERT INTO "metrics" VALUES('oracle_calls',6.0,1798154535166,'80f083c88fcd4975b637de539c37d824',6,0);
INSERT INTO "metrics" VALUES('rounds',6.0,1798154535166,'80f083c88fcd4975b637de539c37d824',6,0);
INSERT INTO "metrics" VALUES('sigma',3.14465460103204062325e-20,1798154535166,'80f083c88fcd4975b637de539c37d824',6,0);
INSERT INTO "metrics" VALUES('lipschitz',3.10706893301854192301e+00,1798154535166,'80f083c88fcd4975b637de539c37d824',6,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154535166,'80f083c88fcd4975b637de539c37d824',6,0);
INSERT INTO "metrics" VALUES('f',1.37631415350705638145e-02,1798154535173,'80f083c88fcd4975b637de539c37d824',7,0);
INSERT INTO "metrics" VALUES('grad_norm',1.15270469627790350664e+00,1798154535173,'80f083c88fcd4975b637de539c37d824',7,0);
INSERT INTO "metrics" VALUES('oracle_calls',7.0,1798154535173,'80f083c88fcd4975b637de539c37d824',7,0);
INSERT INTO "metrics" VALUES('rounds',7.0,1798154535173,'80f083c88fcd4975b637de539c37d824',7,0);
INSERT INTO "metrics" VALUES('sigma',7.51014862036319746658e-21,1798154535173,'80f083c88fcd4975b637de539c37d824',7,0);
INSERT INTO "metrics" VALUES('lipschitz',3.10706893301854192301e+00,1798154535173,'80f083c88fcd4975b637de539c37d824',7,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154535173,'80f083c88fcd4975b637de539c37d824',7,0);
INSERT INTO "metrics" VALUES('f',1.37313968402956072811e-02,1798154535175,'80f083c88fcd4975b637de539c37d824',10,0);
INSERT INTO "metrics" VALUES('grad_norm',0.0449644997349684,1798154535175,'80f083c88fcd4975b637de539c37d824',10,0);
INSERT INTO "metrics" VALUES('oracle_calls',10.0,1798154535175,'80f083c88fcd4975b637de539c37d824',10,0);
INSERT INTO "metrics" VALUES('rounds',10.0,1798154535175,'80f083c88fcd4975b637de539c37d824',10,0);
INSERT INTO "metrics" VALUES('sigma',1.52993085453647606787e-22,1798154535175,'80f083c88fcd4975b637de539c37d824',10,0);
INSERT INTO "metrics" VALUES('lipschitz',3.10706893301854192301e+00,1798154535175,'80f083c88fcd4975b637de539c37d824',10,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154535175,'80f083c88fcd4975b637de539c37d824',10,0);
INSERT INTO "metrics" VALUES('f',1.3731395916646378999e-02,1798154535177,'80f083c88fcd4975b637de539c37d824',13,0);
INSERT INTO "metrics" VALUES('grad_norm',1.91969366677671087004e-04,1798154535177,'80f083c88fcd4975b637de539c37d824',13,0);
INSERT INTO "metrics" VALUES('oracle_calls',13.0,1798154535177,'80f083c88fcd4975b637de539c37d824',13,0);
INSERT INTO "metrics" VALUES('rounds',13.0,1798154535177,'80f083c88fcd4975b637de539c37d824',13,0);
INSERT INTO "metrics" VALUES('sigma',5.52452234736190349057e-25,1798154535177,'80f083c88fcd4975b637de539c37d824',13,0);
INSERT INTO "metrics" VALUES('lipschitz',3.10706893301854192301e+00,1798154535177,'80f083c88fcd4975b637de539c37d824',13,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154535177,'80f083c88fcd4975b637de539c37d824',13,0);
INSERT INTO "metrics" VALUES('f',1.37313959165730886669e-02,1798154535179,'80f083c88fcd4975b637de539c37d824',16,0);
INSERT INTO "metrics" VALUES('grad_norm',1.84939771071841648156e-06,1798154535179,'80f083c88fcd4975b637de539c37d824',16,0);
INSERT INTO "metrics" VALUES('oracle_calls',16.0,1798154535179,'80f083c88fcd4975b637de539c37d824',16,0);
INSERT INTO "metrics" VALUES('rounds',16.0,1798154535179,'80f083c88fcd4975b637de539c37d824',16,0);
INSERT INTO "metrics" VALUES('sigma',5.27150199658698109545e-27,1798154535179,'80f083c88fcd4975b637de539c37d824',16,0);
INSERT INTO "metrics" VALUES('lipschitz',3.10706893301854192301e+00,1798154535179,'80f083c88fcd4975b637de539c37d824',16,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154535179,'80f083c88fcd4975b637de539c37d824',16,0);
INSERT INTO "metrics" VALUES('f',1.37313959165730886669e-02,1798154535192,'80f083c88fcd4975b637de539c37d824',19,0);
INSERT INTO "metrics" VALUES('grad_norm',1.19449454948791328689e-08,1798154535192,'80f083c88fcd4975b637de539c37d824',19,0);
INSERT INTO "metrics" VALUES('oracle_calls',19.0,1798154535192,'80f083c88fcd4975b637de539c37d824',19,0);
INSERT INTO "metrics" VALUES('rounds',19.0,1798154535192,'80f083c88fcd4975b637de539c37d824',19,0);
INSERT INTO "metrics" VALUES('calls_order_0',19.0,1798154535195,'80f083c88fcd4975b637de539c37d824',19,0);
INSERT INTO "metrics" VALUES('calls_step',7.0,1798154535195,'80f083c88fcd4975b637de539c37d824',19,0);
INSERT INTO "metrics" VALUES('calls_probe',12.0,1798154535195,'80f083c88fcd4975b637de539c37d824',19,0);
INSERT INTO "metrics" VALUES('f',7.21607302053251853379e+00,1798154551272,'20b7b0907c5f48ec965af4476c3a8165',1,0);
INSERT INTO "metrics" VALUES('oracle_calls',1.0,1798154551272,'20b7b0907c5f48ec965af4476c3a8165',1,0);
INSERT INTO "metrics" VALUES('rounds',1.0,1798154551272,'20b7b0907c5f48ec965af4476c3a8165',1,0);
INSERT INTO "metrics" VALUES('f',2.45416718124445931703e-01,1798154551280,'20b7b0907c5f48ec965af4476c3a8165',5,0);
INSERT INTO "metrics" VALUES('grad_norm',3.82688357956346747457e+00,1798154551280,'20b7b0907c5f48ec965af4476c3a8165',5,0);
INSERT INTO "metrics" VALUES('oracle_calls',5.0,1798154551280,'20b7b0907c5f48ec965af4476c3a8165',5,0);
INSERT INTO "metrics" VALUES('rounds',5.0,1798154551280,'20b7b0907c5f48ec965af4476c3a8165',5,0);
INSERT INTO "metrics" VALUES('sigma',3.31601071223272958476e+00,1798154551280,'20b7b0907c5f48ec965af4476c3a8165',5,0);
INSERT INTO "metrics" VALUES('lipschitz',7.21607302053251853379e+00,1798154551280,'20b7b0907c5f48ec965af4476c3a8165',5,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551280,'20b7b0907c5f48ec965af4476c3a8165',5,0);
INSERT INTO "metrics" VALUES('f',2.45416718124445931703e-01,1798154551283,'20b7b0907c5f48ec965af4476c3a8165',6,0);
INSERT INTO "metrics" VALUES('grad_norm',1.06097969471369268923e+00,1798154551283,'20b7b0907c5f48ec965af4476c3a8165',6,0);
INSERT INTO "metrics" VALUES('oracle_calls',6.0,1798154551283,'20b7b0907c5f48ec965af4476c3a8165',6,0);
INSERT INTO "metrics" VALUES('rounds',6.0,1798154551283,'20b7b0907c5f48ec965af4476c3a8165',6,0);
INSERT INTO "metrics" VALUES('sigma',1.49286576196778338794e-20,1798154551283,'20b7b0907c5f48ec965af4476c3a8165',6,0);
INSERT INTO "metrics" VALUES('lipschitz',7.21607302053251853379e+00,1798154551283,'20b7b0907c5f48ec965af4476c3a8165',6,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551283,'20b7b0907c5f48ec965af4476c3a8165',6,0);
INSERT INTO "metrics" VALUES('f',2.13310252328985545944e-02,1798154551285,'20b7b0907c5f48ec965af4476c3a8165',7,0);
INSERT INTO "metrics" VALUES('grad_norm',1.51372339988639925678e+00,1798154551285,'20b7b0907c5f48ec965af4476c3a8165',7,0);
INSERT INTO "metrics" VALUES('oracle_calls',7.0,1798154551285,'20b7b0907c5f48ec965af4476c3a8165',7,0);
INSERT INTO "metrics" VALUES('rounds',7.0,1798154551285,'20b7b0907c5f48ec965af4476c3a8165',7,0);
INSERT INTO "metrics" VALUES('sigma',3.17180648049270752508e+00,1798154551285,'20b7b0907c5f48ec965af4476c3a8165',7,0);
INSERT INTO "metrics" VALUES('lipschitz',7.21607302053251853379e+00,1798154551285,'20b7b0907c5f48ec965af4476c3a8165',7,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551285,'20b7b0907c5f48ec965af4476c3a8165',7,0);
INSERT INTO "metrics" VALUES('f',1.39951798016212589081e-02,1798154551287,'20b7b0907c5f48ec965af4476c3a8165',8,0);
INSERT INTO "metrics" VALUES('grad_norm',2.97327948881872472508e-01,1798154551287,'20b7b0907c5f48ec965af4476c3a8165',8,0);
INSERT INTO "metrics" VALUES('oracle_calls',8.0,1798154551287,'20b7b0907c5f48ec965af4476c3a8165',8,0);
INSERT INTO "metrics" VALUES('rounds',8.0,1798154551287,'20b7b0907c5f48ec965af4476c3a8165',8,0);
INSERT INTO "metrics" VALUES('sigma',2.84598834574724058026e-20,1798154551287,'20b7b0907c5f48ec965af4476c3a8165',8,0);
INSERT INTO "metrics" VALUES('lipschitz',7.21607302053251853379e+00,1798154551287,'20b7b0907c5f48ec965af4476c3a8165',8,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551287,'20b7b0907c5f48ec965af4476c3a8165',8,0);
INSERT INTO "metrics" VALUES('f',1.37314421707435043579e-02,1798154551294,'20b7b0907c5f48ec965af4476c3a8165',11,0);
INSERT INTO "metrics" VALUES('grad_norm',1.190755922468574729e-01,1798154551294,'20b7b0907c5f48ec965af4476c3a8165',11,0);
INSERT INTO "metrics" VALUES('oracle_calls',11.0,1798154551294,'20b7b0907c5f48ec965af4476c3a8165',11,0);
INSERT INTO "metrics" VALUES('rounds',11.0,1798154551294,'20b7b0907c5f48ec965af4476c3a8165',11,0);
INSERT INTO "metrics" VALUES('sigma',2.98514715818700358688e-21,1798154551294,'20b7b0907c5f48ec965af4476c3a8165',11,0);
INSERT INTO "metrics" VALUES('lipschitz',7.21607302053251853379e+00,1798154551294,'20b7b0907c5f48ec965af4476c3a8165',11,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551294,'20b7b0907c5f48ec965af4476c3a8165',11,0);
INSERT INTO "metrics" VALUES('f',1.37313959202965928108e-02,1798154551296,'20b7b0907c5f48ec965af4476c3a8165',14,0);
INSERT INTO "metrics" VALUES('grad_norm',1.55208455065266193867e-03,1798154551296,'20b7b0907c5f48ec965af4476c3a8165',14,0);
INSERT INTO "metrics" VALUES('oracle_calls',14.0,1798154551296,'20b7b0907c5f48ec965af4476c3a8165',14,0);
INSERT INTO "metrics" VALUES('rounds',14.0,1798154551296,'20b7b0907c5f48ec965af4476c3a8165',14,0);
INSERT INTO "metrics" VALUES('sigma',3.88366738491030806437e-23,1798154551296,'20b7b0907c5f48ec965af4476c3a8165',14,0);
INSERT INTO "metrics" VALUES('lipschitz',7.21607302053251853379e+00,1798154551296,'20b7b0907c5f48ec965af4476c3a8165',14,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551296,'20b7b0907c5f48ec965af4476c3a8165',14,0);
INSERT INTO "metrics" VALUES('f',1.37313959165733558143e-02,1798154551299,'20b7b0907c5f48ec965af4476c3a8165',17,0);
INSERT INTO "metrics" VALUES('grad_norm',1.31887079026639710292e-05,1798154551299,'20b7b0907c5f48ec965af4476c3a8165',17,0);
INSERT INTO "metrics" VALUES('oracle_calls',17.0,1798154551299,'20b7b0907c5f48ec965af4476c3a8165',17,0);
INSERT INTO "metrics" VALUES('rounds',17.0,1798154551299,'20b7b0907c5f48ec965af4476c3a8165',17,0);
INSERT INTO "metrics" VALUES('sigma',3.28063044263033e-25,1798154551299,'20b7b0907c5f48ec965af4476c3a8165',17,0);
INSERT INTO "metrics" VALUES('lipschitz',7.21607302053251853379e+00,1798154551299,'20b7b0907c5f48ec965af4476c3a8165',17,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551299,'20b7b0907c5f48ec965af4476c3a8165',17,0);
INSERT INTO "metrics" VALUES('f',1.37313959165733558143e-02,1798154551305,'20b7b0907c5f48ec965af4476c3a8165',20,0);
INSERT INTO "metrics" VALUES('grad_norm',1.20199202459676040221e-07,1798154551305,'20b7b0907c5f48ec965af4476c3a8165',20,0);
INSERT INTO "metrics" VALUES('oracle_calls',20.0,1798154551305,'20b7b0907c5f48ec965af4476c3a8165',20,0);
INSERT INTO "metrics" VALUES('rounds',20.0,1798154551305,'20b7b0907c5f48ec965af4476c3a8165',20,0);
INSERT INTO "metrics" VALUES('calls_order_0',20.0,1798154551306,'20b7b0907c5f48ec965af4476c3a8165',20,0);
INSERT INTO "metrics" VALUES('calls_step',8.0,1798154551306,'20b7b0907c5f48ec965af4476c3a8165',20,0);
INSERT INTO "metrics" VALUES('calls_probe',12.0,1798154551306,'20b7b0907c5f48ec965af4476c3a8165',20,0);
INSERT INTO "metrics" VALUES('f',1.67258769556598518857e-01,1798154551526,'de852261dd274cd797b812ed86db327b',1,0);
INSERT INTO "metrics" VALUES('oracle_calls',1.0,1798154551526,'de852261dd274cd797b812ed86db327b',1,0);
INSERT INTO "metrics" VALUES('rounds',1.0,1798154551526,'de852261dd274cd797b812ed86db327b',1,0);
INSERT INTO "metrics" VALUES('f',1.38097056316673037767e-02,1798154551533,'de852261dd274cd797b812ed86db327b',5,0);
INSERT INTO "metrics" VALUES('grad_norm',9.86087139195286788151e-01,1798154551533,'de852261dd274cd797b812ed86db327b',5,0);
INSERT INTO "metrics" VALUES('oracle_calls',5.0,1798154551533,'de852261dd274cd797b812ed86db327b',5,0);
INSERT INTO "metrics" VALUES('rounds',5.0,1798154551533,'de852261dd274cd797b812ed86db327b',5,0);
INSERT INTO "metrics" VALUES('sigma',5.18918858553123519021e-22,1798154551533,'de852261dd274cd797b812ed86db327b',5,0);
INSERT INTO "metrics" VALUES('lipschitz',1.67258769556598518857e-01,1798154551533,'de852261dd274cd797b812ed86db327b',5,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551533,'de852261dd274cd797b812ed86db327b',5,0);
INSERT INTO "metrics" VALUES('f',1.37313994214835581597e-02,1798154551536,'de852261dd274cd797b812ed86db327b',8,0);
INSERT INTO "metrics" VALUES('grad_norm',2.1207474972016110426e-02,1798154551536,'de852261dd274cd797b812ed86db327b',8,0);
INSERT INTO "metrics" VALUES('oracle_calls',8.0,1798154551536,'de852261dd274cd797b812ed86db327b',8,0);
INSERT INTO "metrics" VALUES('rounds',8.0,1798154551536,'de852261dd274cd797b812ed86db327b',8,0);
INSERT INTO "metrics" VALUES('sigma',1.15179836475894179534e-23,1798154551536,'de852261dd274cd797b812ed86db327b',8,0);
INSERT INTO "metrics" VALUES('lipschitz',1.67258769556598518857e-01,1798154551536,'de852261dd274cd797b812ed86db327b',8,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551536,'de852261dd274cd797b812ed86db327b',8,0);
INSERT INTO "metrics" VALUES('f',1.37313959168536732502e-02,1798154551538,'de852261dd274cd797b812ed86db327b',11,0);
INSERT INTO "metrics" VALUES('grad_norm',3.93059621038260604414e-04,1798154551538,'de852261dd274cd797b812ed86db327b',11,0);
INSERT INTO "metrics" VALUES('oracle_calls',11.0,1798154551538,'de852261dd274cd797b812ed86db327b',11,0);
INSERT INTO "metrics" VALUES('rounds',11.0,1798154551538,'de852261dd274cd797b812ed86db327b',11,0);
INSERT INTO "metrics" VALUES('sigma',8.29867368008973e-26,1798154551538,'de852261dd274cd797b812ed86db327b',11,0);
INSERT INTO "metrics" VALUES('lipschitz',1.67258769556598518857e-01,1798154551538,'de852261dd274cd797b812ed86db327b',11,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551538,'de852261dd274cd797b812ed86db327b',11,0);
INSERT INTO "metrics" VALUES('f',1.37313959165730782585e-02,1798154551544,'de852261dd274cd797b812ed86db327b',14,0);
INSERT INTO "metrics" VALUES('grad_norm',3.61723817169060199547e-06,1798154551544,'de852261dd274cd797b812ed86db327b',14,0);
INSERT INTO "metrics" VALUES('oracle_calls',14.0,1798154551544,'de852261dd274cd797b812ed86db327b',14,0);
INSERT INTO "metrics" VALUES('rounds',14.0,1798154551544,'de852261dd274cd797b812ed86db327b',14,0);
INSERT INTO "metrics" VALUES('sigma',7.625976867862e-28,1798154551544,'de852261dd274cd797b812ed86db327b',14,0);
INSERT INTO "metrics" VALUES('lipschitz',1.67258769556598518857e-01,1798154551544,'de852261dd274cd797b812ed86db327b',14,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154551544,'de852261dd274cd797b812ed86db327b',14,0);
INSERT INTO "metrics" VALUES('f',1.37313959165730782585e-02,1798154551547,'de852261dd274cd797b812ed86db327b',17,0);
INSERT INTO "metrics" VALUES('grad_norm',2.82860090206364610844e-08,1798154551547,'de852261dd274cd797b812ed86db327b',17,0);
INSERT INTO "metrics" VALUES('oracle_calls',17.0,1798154551547,'de852261dd274cd797b812ed86db327b',17,0);
INSERT INTO "metrics" VALUES('rounds',17.0,1798154551547,'de852261dd274cd797b812ed86db327b',17,0);
INSERT INTO "metrics" VALUES('calls_order_0',17.0,1798154551549,'de852261dd274cd797b812ed86db327b',17,0);
INSERT INTO "metrics" VALUES('calls_step',5.0,1798154551549,'de852261dd274cd797b812ed86db327b',17,0);
INSERT INTO "metrics" VALUES('calls_probe',12.0,1798154551549,'de852261dd274cd797b812ed86db327b',17,0);
INSERT INTO "metrics" VALUES('sweep_runs',2.0,1798154551736,'e5f10994ed9c47cb85c8840b0a7adedd',0,0);
INSERT INTO "metrics" VALUES('sweep_converged',2.0,1798154551736,'e5f10994ed9c47cb85c8840b0a7adedd',0,0);
INSERT INTO "metrics" VALUES('sweep_calls',37.0,1798154551736,'e5f10994ed9c47cb85c8840b0a7adedd',0,0);
INSERT INTO "metrics" VALUES('f',2.26084130967879382012e+00,1798154560767,'7abdd740295b453b8d3a60d26d7d297e',1,0);
INSERT INTO "metrics" VALUES('grad_norm',1.03259010528958605767e+00,1798154560767,'7abdd740295b453b8d3a60d26d7d297e',1,0);
INSERT INTO "metrics" VALUES('oracle_calls',1.0,1798154560767,'7abdd740295b453b8d3a60d26d7d297e',1,0);
INSERT INTO "metrics" VALUES('rounds',1.0,1798154560767,'7abdd740295b453b8d3a60d26d7d297e',1,0);
INSERT INTO "metrics" VALUES('f',1.35270282581543899169e+00,1798154560772,'7abdd740295b453b8d3a60d26d7d297e',2,0);
INSERT INTO "metrics" VALUES('grad_norm',9.57784927107734329609e-01,1798154560772,'7abdd740295b453b8d3a60d26d7d297e',2,0);
INSERT INTO "metrics" VALUES('oracle_calls',2.0,1798154560772,'7abdd740295b453b8d3a60d26d7d297e',2,0);
INSERT INTO "metrics" VALUES('rounds',2.0,1798154560772,'7abdd740295b453b8d3a60d26d7d297e',2,0);
INSERT INTO "metrics" VALUES('f',5.33705182319676119107e-01,1798154560773,'7abdd740295b453b8d3a60d26d7d297e',3,0);
INSERT INTO "metrics" VALUES('grad_norm',8.95918362485770058967e-01,1798154560773,'7abdd740295b453b8d3a60d26d7d297e',3,0);
INSERT INTO "metrics" VALUES('oracle_calls',3.0,1798154560773,'7abdd740295b453b8d3a60d26d7d297e',3,0);
INSERT INTO "metrics" VALUES('rounds',3.0,1798154560773,'7abdd740295b453b8d3a60d26d7d297e',3,0);
INSERT INTO "metrics" VALUES('f',2.34695642187710329373e-01,1798154560774,'7abdd740295b453b8d3a60d26d7d297e',4,0);
INSERT INTO "metrics" VALUES('grad_norm',0.664158684433601,1798154560774,'7abdd740295b453b8d3a60d26d7d297e',4,0);
INSERT INTO "metrics" VALUES('oracle_calls',4.0,1798154560774,'7abdd740295b453b8d3a60d26d7d297e',4,0);
INSERT INTO "metrics" VALUES('rounds',4.0,1798154560774,'7abdd740295b453b8d3a60d26d7d297e',4,0);
INSERT INTO "metrics" VALUES('f',1.52146987544502475253e-02,1798154560775,'7abdd740295b453b8d3a60d26d7d297e',5,0);
INSERT INTO "metrics" VALUES('grad_norm',1.7408806710850488475e-01,1798154560775,'7abdd740295b453b8d3a60d26d7d297e',5,0);
INSERT INTO "metrics" VALUES('oracle_calls',5.0,1798154560775,'7abdd740295b453b8d3a60d26d7d297e',5,0);
INSERT INTO "metrics" VALUES('rounds',5.0,1798154560775,'7abdd740295b453b8d3a60d26d7d297e',5,0);
INSERT INTO "metrics" VALUES('f',3.96821191504668948756e-05,1798154560776,'7abdd740295b453b8d3a60d26d7d297e',6,0);
INSERT INTO "metrics" VALUES('grad_norm',8.90860823460656869876e-03,1798154560776,'7abdd740295b453b8d3a60d26d7d297e',6,0);
INSERT INTO "metrics" VALUES('oracle_calls',6.0,1798154560776,'7abdd740295b453b8d3a60d26d7d297e',6,0);
INSERT INTO "metrics" VALUES('rounds',6.0,1798154560776,'7abdd740295b453b8d3a60d26d7d297e',6,0);
INSERT INTO "metrics" VALUES('f',1.18107167930944561e-09,1798154560777,'7abdd740295b453b8d3a60d26d7d297e',7,0);
INSERT INTO "metrics" VALUES('grad_norm',4.86018863585096710759e-05,1798154560777,'7abdd740295b453b8d3a60d26d7d297e',7,0);
INSERT INTO "metrics" VALUES('oracle_calls',7.0,1798154560777,'7abdd740295b453b8d3a60d26d7d297e',7,0);
INSERT INTO "metrics" VALUES('rounds',7.0,1798154560777,'7abdd740295b453b8d3a60d26d7d297e',7,0);
INSERT INTO "metrics" VALUES('f',1.48983521932756907578e-12,1798154560778,'7abdd740295b453b8d3a60d26d7d297e',8,0);
INSERT INTO "metrics" VALUES('grad_norm',1.72617219264296133766e-06,1798154560778,'7abdd740295b453b8d3a60d26d7d297e',8,0);
INSERT INTO "metrics" VALUES('oracle_calls',8.0,1798154560778,'7abdd740295b453b8d3a60d26d7d297e',8,0);
INSERT INTO "metrics" VALUES('rounds',8.0,1798154560778,'7abdd740295b453b8d3a60d26d7d297e',8,0);
INSERT INTO "metrics" VALUES('calls_order_0',8.0,1798154560779,'7abdd740295b453b8d3a60d26d7d297e',8,0);
INSERT INTO "metrics" VALUES('calls_order_1',8.0,1798154560779,'7abdd740295b453b8d3a60d26d7d297e',8,0);
INSERT INTO "metrics" VALUES('calls_step',8.0,1798154560779,'7abdd740295b453b8d3a60d26d7d297e',8,0);
INSERT INTO "metrics" VALUES('calls_probe',0.0,1798154560779,'7abdd740295b453b8d3a60d26d7d297e',8,0);
INSERT INTO "metrics" VALUES('f',2.26084130967879382012e+00,1798154561215,'3370d0f1341b476e94e3e5d5f3c9069e',1,0);
INSERT INTO "metrics" VALUES('grad_norm',1.03259010528958605767e+00,1798154561215,'3370d0f1341b476e94e3e5d5f3c9069e',1,0);
INSERT INTO "metrics" VALUES('oracle_calls',1.0,1798154561215,'3370d0f1341b476e94e3e5d5f3c9069e',1,0);
INSERT INTO "metrics" VALUES('rounds',1.0,1798154561215,'3370d0f1341b476e94e3e5d5f3c9069e',1,0);
INSERT INTO "metrics" VALUES('f',1.56402164696854217851e+00,1798154561216,'3370d0f1341b476e94e3e5d5f3c9069e',2,0);
INSERT INTO "metrics" VALUES('grad_norm',9.59230482105552839655e-01,1798154561216,'3370d0f1341b476e94e3e5d5f3c9069e',2,0);
INSERT INTO "metrics" VALUES('oracle_calls',2.0,1798154561216,'3370d0f1341b476e94e3e5d5f3c9069e',2,0);
INSERT INTO "metrics" VALUES('rounds',2.0,1798154561216,'3370d0f1341b476e94e3e5d5f3c9069e',2,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958605767e+00,1798154561216,'3370d0f1341b476e94e3e5d5f3c9069e',2,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561216,'3370d0f1341b476e94e3e5d5f3c9069e',2,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561216,'3370d0f1341b476e94e3e5d5f3c9069e',2,0);
INSERT INTO "metrics" VALUES('f',1.05687853354817207218e+00,1798154561217,'3370d0f1341b476e94e3e5d5f3c9069e',3,0);
INSERT INTO "metrics" VALUES('grad_norm',1.13979812477696196282e+00,1798154561217,'3370d0f1341b476e94e3e5d5f3c9069e',3,0);
INSERT INTO "metrics" VALUES('oracle_calls',3.0,1798154561217,'3370d0f1341b476e94e3e5d5f3c9069e',3,0);
INSERT INTO "metrics" VALUES('rounds',3.0,1798154561217,'3370d0f1341b476e94e3e5d5f3c9069e',3,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958611319e-01,1798154561217,'3370d0f1341b476e94e3e5d5f3c9069e',3,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561217,'3370d0f1341b476e94e3e5d5f3c9069e',3,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561217,'3370d0f1341b476e94e3e5d5f3c9069e',3,0);
INSERT INTO "metrics" VALUES('f',1.03582687726616073931e+00,1798154561218,'3370d0f1341b476e94e3e5d5f3c9069e',4,0);
INSERT INTO "metrics" VALUES('grad_norm',1.1513223173916335984e+00,1798154561218,'3370d0f1341b476e94e3e5d5f3c9069e',4,0);
INSERT INTO "metrics" VALUES('oracle_calls',4.0,1798154561218,'3370d0f1341b476e94e3e5d5f3c9069e',4,0);
INSERT INTO "metrics" VALUES('rounds',4.0,1798154561218,'3370d0f1341b476e94e3e5d5f3c9069e',4,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958613704e-04,1798154561218,'3370d0f1341b476e94e3e5d5f3c9069e',4,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561218,'3370d0f1341b476e94e3e5d5f3c9069e',4,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561218,'3370d0f1341b476e94e3e5d5f3c9069e',4,0);
INSERT INTO "metrics" VALUES('f',7.49148972249405131762e-01,1798154561219,'3370d0f1341b476e94e3e5d5f3c9069e',5,0);
INSERT INTO "metrics" VALUES('grad_norm',1.09771727520991824178e+00,1798154561219,'3370d0f1341b476e94e3e5d5f3c9069e',5,0);
INSERT INTO "metrics" VALUES('oracle_calls',5.0,1798154561219,'3370d0f1341b476e94e3e5d5f3c9069e',5,0);
INSERT INTO "metrics" VALUES('rounds',5.0,1798154561219,'3370d0f1341b476e94e3e5d5f3c9069e',5,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958606928e-05,1798154561219,'3370d0f1341b476e94e3e5d5f3c9069e',5,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561219,'3370d0f1341b476e94e3e5d5f3c9069e',5,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561219,'3370d0f1341b476e94e3e5d5f3c9069e',5,0);
INSERT INTO "metrics" VALUES('f',3.81137961334695046788e-02,1798154561220,'3370d0f1341b476e94e3e5d5f3c9069e',6,0);
INSERT INTO "metrics" VALUES('grad_norm',2.74264253381904077322e-01,1798154561220,'3370d0f1341b476e94e3e5d5f3c9069e',6,0);
INSERT INTO "metrics" VALUES('oracle_calls',6.0,1798154561220,'3370d0f1341b476e94e3e5d5f3c9069e',6,0);
INSERT INTO "metrics" VALUES('rounds',6.0,1798154561220,'3370d0f1341b476e94e3e5d5f3c9069e',6,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958606928e-05,1798154561220,'3370d0f1341b476e94e3e5d5f3c9069e',6,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561220,'3370d0f1341b476e94e3e5d5f3c9069e',6,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561220,'3370d0f1341b476e94e3e5d5f3c9069e',6,0);
INSERT INTO "metrics" VALUES('f',9.07611826039796121268e-03,1798154561221,'3370d0f1341b476e94e3e5d5f3c9069e',7,0);
INSERT INTO "metrics" VALUES('grad_norm',1.34567828032915198788e-01,1798154561221,'3370d0f1341b476e94e3e5d5f3c9069e',7,0);
INSERT INTO "metrics" VALUES('oracle_calls',7.0,1798154561221,'3370d0f1341b476e94e3e5d5f3c9069e',7,0);
INSERT INTO "metrics" VALUES('rounds',7.0,1798154561221,'3370d0f1341b476e94e3e5d5f3c9069e',7,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958602688e-06,1798154561221,'3370d0f1341b476e94e3e5d5f3c9069e',7,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561221,'3370d0f1341b476e94e3e5d5f3c9069e',7,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561221,'3370d0f1341b476e94e3e5d5f3c9069e',7,0);
INSERT INTO "metrics" VALUES('f',1.23545482709709792974e-05,1798154561222,'3370d0f1341b476e94e3e5d5f3c9069e',8,0);
INSERT INTO "metrics" VALUES('grad_norm',4.97081071148205381332e-03,1798154561222,'3370d0f1341b476e94e3e5d5f3c9069e',8,0);
INSERT INTO "metrics" VALUES('oracle_calls',8.0,1798154561222,'3370d0f1341b476e94e3e5d5f3c9069e',8,0);
INSERT INTO "metrics" VALUES('rounds',8.0,1798154561222,'3370d0f1341b476e94e3e5d5f3c9069e',8,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958602688e-06,1798154561222,'3370d0f1341b476e94e3e5d5f3c9069e',8,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561222,'3370d0f1341b476e94e3e5d5f3c9069e',8,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561222,'3370d0f1341b476e94e3e5d5f3c9069e',8,0);
INSERT INTO "metrics" VALUES('f',5.06789104919863681638e-10,1798154561223,'3370d0f1341b476e94e3e5d5f3c9069e',9,0);
INSERT INTO "metrics" VALUES('grad_norm',3.18367430758244689668e-05,1798154561223,'3370d0f1341b476e94e3e5d5f3c9069e',9,0);
INSERT INTO "metrics" VALUES('oracle_calls',9.0,1798154561223,'3370d0f1341b476e94e3e5d5f3c9069e',9,0);
INSERT INTO "metrics" VALUES('rounds',9.0,1798154561223,'3370d0f1341b476e94e3e5d5f3c9069e',9,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958597397e-07,1798154561223,'3370d0f1341b476e94e3e5d5f3c9069e',9,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561223,'3370d0f1341b476e94e3e5d5f3c9069e',9,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561223,'3370d0f1341b476e94e3e5d5f3c9069e',9,0);
INSERT INTO "metrics" VALUES('f',5.40789523218681516701e-16,1798154561224,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('grad_norm',3.28873691017898588453e-08,1798154561224,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('oracle_calls',10.0,1798154561224,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('rounds',10.0,1798154561224,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('sigma',1.03259010528958592952e-10,1798154561224,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('lipschitz',1.04302030837331929924e-02,1798154561224,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('fd_step',0.0,1798154561224,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('calls_order_0',10.0,1798154561225,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('calls_order_1',10.0,1798154561225,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('calls_step',10.0,1798154561225,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('calls_probe',0.0,1798154561225,'3370d0f1341b476e94e3e5d5f3c9069e',10,0);
INSERT INTO "metrics" VALUES('sweep_runs',2.0,1798154561401,'ccc3345e4759442c837f1f4b3c0460b0',0,0);
INSERT INTO "metrics" VALUES('sweep_converged',2.0,1798154561401,'ccc3345e4759442c837f1f4b3c0460b0',0,0);
INSERT INTO "metrics" VALUES('sweep_calls',18.0,1798154561401,'ccc3345e4759442c837f1f4b3c0460b0',0,0);
CREATE TABLE "model_definitions" (
	model_definition_id VARCHAR(36) NOT NULL, 
	name VARCHAR(255) NOT NULL, 
	secret_id VARCHAR(36), 
	provider VARCHAR(64) NOT NULL, 
	model_name VARCHAR(256) NOT NULL, 
	created_by VARCHAR(255), 
	created_at BIGINT NOT NULL, 
	last_updated_by VARCHAR(255), 
	last_updated_at BIGINT NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT model_definitions_pk PRIMARY KEY (model_definition_id), 
	CONSTRAINT fk_model_definitions_secret_id FOREIGN KEY(secret_id) REFERENCES secrets (secret_id) ON DELETE SET NULL, 
	CONSTRAINT uq_model_definitions_workspace_name UNIQUE (workspace, name)
);
CREATE TABLE "model_version_tags" (
	"key" VARCHAR(250) NOT NULL, 
	value TEXT, 
	name VARCHAR(256) NOT NULL, 
	version INTEGER NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT model_version_tag_pk PRIMARY KEY (workspace, "key", name, version), 
	CONSTRAINT fk_model_version_tags_model_versions FOREIGN KEY(workspace, name, version) REFERENCES model_versions (workspace, name, version) ON UPDATE CASCADE
);
CREATE TABLE "model_versions" (
	name VARCHAR(256) NOT NULL, 
	version INTEGER NOT NULL, 
	creation_time BIGINT, 
	last_updated_time BIGINT, 
	description VARCHAR(5000), 
	user_id VARCHAR(256), 
	current_stage VARCHAR(20), 
	source VARCHAR(500), 
	run_id VARCHAR(32), 
	status VARCHAR(20), 
	status_message VARCHAR(500), 
	run_link VARCHAR(500), 
	storage_location VARCHAR(500), 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT model_version_pk PRIMARY KEY (workspace, name, version), 
	CONSTRAINT fk_model_versions_registered_models FOREIGN KEY(workspace, name) REFERENCES registered_models (workspace, name) ON UPDATE CASCADE
);
CREATE TABLE online_scoring_configs (
	online_scoring_config_id VARCHAR(36) NOT NULL, 
	scorer_id VARCHAR(36) NOT NULL, 
	sample_rate FLOAT NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	filter_string TEXT, 
	CONSTRAINT online_scoring_config_pk PRIMARY KEY (online_scoring_config_id), 
	CONSTRAINT fk_online_scoring_configs_scorer_id FOREIGN KEY(scorer_id) REFERENCES scorers (scorer_id) ON DELETE CASCADE, 
	CONSTRAINT fk_online_scoring_configs_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id)
);
CREATE TABLE "params" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(8000) NOT NULL, 
	run_uuid VARCHAR(32) NOT NULL, 
	CONSTRAINT param_pk PRIMARY KEY ("key", run_uuid), 
	FOREIGN KEY(run_uuid) REFERENCES runs (run_uuid)
);
INSERT INTO "params" VALUES('oracle','python','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.fun','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.x0','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.args','[]','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.jac','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.hess','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.vectorized','False','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.residuals','problems.py:named_decay','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.loss','linear','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.f_scale','1.0','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.approx_hess','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.plot','problems.py:named_curves','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle.hessp','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('adapter','safeguarded_valley','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('method','fast','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('bounds','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('fixed','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('log_scale','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('catch','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('starts','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('start','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('seed','0','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('hess_sparsity','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('order','1','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle_order','0','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('tol','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('ftol','1e-12','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('x_scale','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('first_step','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('curvature_tol','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('max_calls','6000','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('max_time','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('max_iter','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('workers','1','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('processes','False','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('journal','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('check_gradient','False','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('keep_iterates','True','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('tensor_error','False','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('x0','{''amount'': 4, ''rate'': 1}','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('max_simplex_gradients','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('blas_threads','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('study','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('tracking.uri','sqlite:///FOLDER/mlflow.db','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('tracking.experiment','lazytaylor','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('tracking.run_name','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('tracking.every_step','False','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('approximator','lazy_jacobian','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('approximator.bends','True','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('approximator.sparse','True','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('solver','tensor_newton','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('solver.max_iterations','12','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('adapter.lipschitz','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('adapter.block_length','None','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('adapter.max_entries','10000000','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('n','2','80f083c88fcd4975b637de539c37d824');
INSERT INTO "params" VALUES('oracle','python','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.fun','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.x0','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.args','[]','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.jac','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.hess','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.vectorized','False','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.residuals','problems.py:named_decay','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.loss','linear','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.f_scale','1.0','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.approx_hess','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.plot','problems.py:named_curves','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle.hessp','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('adapter','safeguarded_valley','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('method','fast','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('bounds','{''amount'': [1, 9], ''rate'': [0.1, 2]}','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('fixed','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('log_scale','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('catch','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('starts','2','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('start','0','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('seed','0','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('hess_sparsity','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('order','1','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle_order','0','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('tol','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('ftol','1e-12','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('x_scale','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('first_step','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('curvature_tol','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('max_calls','6000','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('max_time','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('max_iter','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('workers','1','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('processes','False','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('journal','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('check_gradient','False','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('keep_iterates','False','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('tensor_error','False','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('x0','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('max_simplex_gradients','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('blas_threads','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('study','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('tracking.uri','sqlite:///FOLDER/mlflow.db','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('tracking.experiment','lazytaylor','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('tracking.run_name','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('tracking.every_step','False','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('approximator','lazy_jacobian','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('approximator.bends','True','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('approximator.sparse','True','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('solver','tensor_newton','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('solver.max_iterations','12','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('adapter.lipschitz','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('adapter.block_length','None','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('adapter.max_entries','10000000','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('n','2','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "params" VALUES('oracle','python','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.fun','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.x0','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.args','[]','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.jac','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.hess','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.vectorized','False','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.residuals','problems.py:named_decay','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.loss','linear','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.f_scale','1.0','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.approx_hess','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.plot','problems.py:named_curves','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle.hessp','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('adapter','safeguarded_valley','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('method','fast','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('bounds','{''amount'': [1, 9], ''rate'': [0.1, 2]}','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('fixed','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('log_scale','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('catch','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('starts','2','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('start','1','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('seed','0','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('hess_sparsity','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('order','1','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle_order','0','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('tol','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('ftol','1e-12','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('x_scale','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('first_step','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('curvature_tol','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('max_calls','6000','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('max_time','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('max_iter','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('workers','1','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('processes','False','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('journal','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('check_gradient','False','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('keep_iterates','False','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('tensor_error','False','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('x0','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('max_simplex_gradients','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('blas_threads','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('study','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('tracking.uri','sqlite:///FOLDER/mlflow.db','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('tracking.experiment','lazytaylor','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('tracking.run_name','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('tracking.every_step','False','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('approximator','lazy_jacobian','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('approximator.bends','True','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('approximator.sparse','True','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('solver','tensor_newton','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('solver.max_iterations','12','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('adapter.lipschitz','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('adapter.block_length','None','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('adapter.max_entries','10000000','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('n','2','de852261dd274cd797b812ed86db327b');
INSERT INTO "params" VALUES('oracle','cosine','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('oracle.n','2','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('method','bfgs','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('bounds','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('fixed','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('log_scale','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('catch','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('starts','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('start','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('seed','0','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('hess_sparsity','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('oracle_order','1','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('tol','1e-05','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('ftol','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('curvature_tol','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('max_calls','6000','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('max_time','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('max_iter','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('workers','1','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('processes','False','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('journal','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('check_gradient','False','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('keep_iterates','False','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('tensor_error','False','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('x0','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('max_simplex_gradients','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('blas_threads','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('study','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('tracking.uri','sqlite:///FOLDER/mlflow.db','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('tracking.experiment','lazytaylor','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('tracking.run_name','None','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('tracking.every_step','False','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('n','2','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "params" VALUES('oracle','cosine','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('oracle.n','2','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('adapter','safeguarded','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('adapter.divisor','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('adapter.interpolate','True','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('adapter.lipschitz','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('adapter.block_length','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('adapter.max_entries','10000000','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('method','fast','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('bounds','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('fixed','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('log_scale','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('catch','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('starts','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('start','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('seed','0','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('hess_sparsity','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('order','2','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('oracle_order','1','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('tol','1e-05','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('ftol','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('x_scale','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('first_step','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('curvature_tol','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('max_calls','6000','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('max_time','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('max_iter','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('workers','1','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('processes','False','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('journal','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('check_gradient','False','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('keep_iterates','False','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('tensor_error','False','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('x0','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('max_simplex_gradients','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('blas_threads','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('study','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('tracking.uri','sqlite:///FOLDER/mlflow.db','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('tracking.experiment','lazytaylor','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('tracking.run_name','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('tracking.every_step','False','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator','sr1','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator.pairs','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator.hermite','True','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator.rescale_identity','True','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator.absolute','True','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator.use_rejected','True','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator.scale_variables','True','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator.diagonal','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('approximator.block','None','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('solver','cubic','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "params" VALUES('n','2','3370d0f1341b476e94e3e5d5f3c9069e');
CREATE TABLE "registered_model_aliases" (
	alias VARCHAR(256) NOT NULL, 
	version INTEGER NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT registered_model_alias_pk PRIMARY KEY (workspace, name, alias), 
	CONSTRAINT fk_registered_model_aliases_registered_models FOREIGN KEY(workspace, name) REFERENCES registered_models (workspace, name) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE "registered_model_tags" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(5000), 
	name VARCHAR(256) NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT registered_model_tag_pk PRIMARY KEY (workspace, "key", name), 
	CONSTRAINT fk_registered_model_tags_registered_models FOREIGN KEY(workspace, name) REFERENCES registered_models (workspace, name) ON UPDATE CASCADE
);
CREATE TABLE "registered_models" (
	name VARCHAR(256) NOT NULL, 
	creation_time BIGINT, 
	last_updated_time BIGINT, 
	description VARCHAR(5000), 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT registered_model_pk PRIMARY KEY (workspace, name)
);
CREATE TABLE review_queue_items (
	queue_id VARCHAR(36) NOT NULL, 
	item_type VARCHAR(16) NOT NULL, 
	item_id VARCHAR(50) NOT NULL, 
	status VARCHAR(16) NOT NULL, 
	completed_by VARCHAR(250), 
	completed_time_ms BIGINT, 
	creation_time_ms BIGINT NOT NULL, 
	last_update_time_ms BIGINT NOT NULL, 
	CONSTRAINT review_queue_items_pk PRIMARY KEY (queue_id, item_id), 
	CONSTRAINT fk_review_queue_items_queue_id FOREIGN KEY(queue_id) REFERENCES review_queues (queue_id) ON DELETE CASCADE
);
CREATE TABLE review_queue_label_schemas (
	queue_id VARCHAR(36) NOT NULL, 
	schema_id VARCHAR(36) NOT NULL, 
	CONSTRAINT review_queue_label_schemas_pk PRIMARY KEY (queue_id, schema_id), 
	CONSTRAINT fk_review_queue_label_schemas_queue_id FOREIGN KEY(queue_id) REFERENCES review_queues (queue_id) ON DELETE CASCADE
);
CREATE TABLE review_queue_users (
	queue_id VARCHAR(36) NOT NULL, 
	user_id VARCHAR(250) NOT NULL, 
	CONSTRAINT review_queue_users_pk PRIMARY KEY (queue_id, user_id), 
	CONSTRAINT fk_review_queue_users_queue_id FOREIGN KEY(queue_id) REFERENCES review_queues (queue_id) ON DELETE CASCADE
);
CREATE TABLE review_queues (
	queue_id VARCHAR(36) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	name VARCHAR(250) NOT NULL, 
	queue_type VARCHAR(16) NOT NULL, 
	created_by VARCHAR(255), 
	creation_time_ms BIGINT NOT NULL, 
	last_update_time_ms BIGINT NOT NULL, 
	name_key VARCHAR(250) NOT NULL, 
	CONSTRAINT review_queues_pk PRIMARY KEY (queue_id), 
	CONSTRAINT fk_review_queues_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE, 
	CONSTRAINT uq_review_queues_experiment_name_key UNIQUE (experiment_id, name_key)
);
CREATE TABLE "runs" (
	run_uuid VARCHAR(32) NOT NULL, 
	name VARCHAR(250), 
	source_type VARCHAR(20), 
	source_name VARCHAR(500), 
	entry_point_name VARCHAR(50), 
	user_id VARCHAR(256), 
	status VARCHAR(9), 
	start_time BIGINT, 
	end_time BIGINT, 
	source_version VARCHAR(50), 
	lifecycle_stage VARCHAR(20), 
	artifact_uri VARCHAR(200), 
	experiment_id INTEGER, deleted_time BIGINT, 
	CONSTRAINT run_pk PRIMARY KEY (run_uuid), 
	CONSTRAINT source_type CHECK (source_type IN ('NOTEBOOK', 'JOB', 'LOCAL', 'UNKNOWN', 'PROJECT')), 
	CONSTRAINT runs_lifecycle_stage CHECK (lifecycle_stage IN ('active', 'deleted')), 
	FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CHECK (status IN ('SCHEDULED', 'FAILED', 'FINISHED', 'RUNNING', 'KILLED'))
);
INSERT INTO "runs" VALUES('80f083c88fcd4975b637de539c37d824','fast on problems.py:named_decay x0={amount:4,rate:1} oracle.plot=problems.py:named_curves keep_iterates=true','UNKNOWN','','','unknown','FINISHED',1798154535135,1798154535200,'','active','file://FOLDER/mlruns/80f083c88fcd4975b637de539c37d824/artifacts',1,NULL);
INSERT INTO "runs" VALUES('e5f10994ed9c47cb85c8840b0a7adedd','sweep oracle=python oracle.residuals=problems.py:named_decay starts=2 oracle.plot=problems.py:named_curves bounds={amount:[1,9],rate:[0.1,2]}','UNKNOWN','','','unknown','FINISHED',1798154549432,1798154551708,'','active','file://FOLDER/mlruns/e5f10994ed9c47cb85c8840b0a7adedd/artifacts',1,NULL);
INSERT INTO "runs" VALUES('20b7b0907c5f48ec965af4476c3a8165','fast on problems.py:named_decay starts=2 oracle.plot=problems.py:named_curves bounds={amount:[1,9],rate:[0.1,2]} start=0','UNKNOWN','','','unknown','FINISHED',1798154551181,1798154551308,'','active','file://FOLDER/mlruns/20b7b0907c5f48ec965af4476c3a8165/artifacts',1,NULL);
INSERT INTO "runs" VALUES('de852261dd274cd797b812ed86db327b','fast on problems.py:named_decay starts=2 oracle.plot=problems.py:named_curves bounds={amount:[1,9],rate:[0.1,2]} start=1','UNKNOWN','','','unknown','FINISHED',1798154551450,1798154551552,'','active','file://FOLDER/mlruns/de852261dd274cd797b812ed86db327b/artifacts',1,NULL);
INSERT INTO "runs" VALUES('ccc3345e4759442c837f1f4b3c0460b0','sweep oracle=cosine oracle_order=1 method=bfgs,fast','UNKNOWN','','','unknown','FINISHED',1798154559256,1798154561371,'','active','file://FOLDER/mlruns/ccc3345e4759442c837f1f4b3c0460b0/artifacts',1,NULL);
INSERT INTO "runs" VALUES('7abdd740295b453b8d3a60d26d7d297e','bfgs on cosine oracle_order=1','UNKNOWN','','','unknown','FINISHED',1798154560688,1798154560780,'','active','file://FOLDER/mlruns/7abdd740295b453b8d3a60d26d7d297e/artifacts',1,NULL);
INSERT INTO "runs" VALUES('3370d0f1341b476e94e3e5d5f3c9069e','fast on cosine oracle_order=1','UNKNOWN','','','unknown','FINISHED',1798154561137,1798154561224,'','active','file://FOLDER/mlruns/3370d0f1341b476e94e3e5d5f3c9069e/artifacts',1,NULL);
CREATE TABLE scheduler_leases (
	lease_key VARCHAR(255) NOT NULL, 
	acquired_at BIGINT NOT NULL, 
	ttl_seconds INTEGER NOT NULL, 
	CONSTRAINT scheduler_leases_pk PRIMARY KEY (lease_key)
);
CREATE TABLE scorer_versions (
	scorer_id VARCHAR(36) NOT NULL, 
	scorer_version INTEGER NOT NULL, 
	serialized_scorer TEXT NOT NULL, 
	creation_time BIGINT, 
	CONSTRAINT scorer_version_pk PRIMARY KEY (scorer_id, scorer_version), 
	CONSTRAINT fk_scorer_versions_scorer_id FOREIGN KEY(scorer_id) REFERENCES scorers (scorer_id) ON DELETE CASCADE
);
CREATE TABLE scorers (
	experiment_id INTEGER NOT NULL, 
	scorer_name VARCHAR(256) NOT NULL, 
	scorer_id VARCHAR(36) NOT NULL, 
	CONSTRAINT scorer_pk PRIMARY KEY (scorer_id), 
	CONSTRAINT fk_scorers_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE
);
CREATE TABLE "secrets" (
	secret_id VARCHAR(36) NOT NULL, 
	secret_name VARCHAR(255) NOT NULL, 
	encrypted_value BLOB NOT NULL, 
	wrapped_dek BLOB NOT NULL, 
	kek_version INTEGER NOT NULL, 
	masked_value VARCHAR(500) NOT NULL, 
	provider VARCHAR(64), 
	auth_config TEXT, 
	description TEXT, 
	created_by VARCHAR(255), 
	created_at BIGINT NOT NULL, 
	last_updated_by VARCHAR(255), 
	last_updated_at BIGINT NOT NULL, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT secrets_pk PRIMARY KEY (secret_id), 
	CONSTRAINT uq_secrets_workspace_secret_name UNIQUE (workspace, secret_name)
);
CREATE TABLE skill_aliases (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	organization VARCHAR(64) DEFAULT '' NOT NULL, 
	name VARCHAR(128) NOT NULL, 
	alias VARCHAR(256) NOT NULL, 
	version INTEGER NOT NULL, 
	CONSTRAINT skill_aliases_pk PRIMARY KEY (workspace, organization, name, alias), 
	CONSTRAINT skill_aliases_skill_fkey FOREIGN KEY(workspace, organization, name) REFERENCES skills (workspace, organization, name) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE skill_tags (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	organization VARCHAR(64) DEFAULT '' NOT NULL, 
	name VARCHAR(128) NOT NULL, 
	"key" VARCHAR(250) NOT NULL, 
	value TEXT, 
	CONSTRAINT skill_tags_pk PRIMARY KEY (workspace, organization, name, "key"), 
	CONSTRAINT skill_tags_skill_fkey FOREIGN KEY(workspace, organization, name) REFERENCES skills (workspace, organization, name) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE skill_version_tags (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	organization VARCHAR(64) DEFAULT '' NOT NULL, 
	name VARCHAR(128) NOT NULL, 
	version INTEGER NOT NULL, 
	"key" VARCHAR(250) NOT NULL, 
	value TEXT, 
	CONSTRAINT skill_version_tags_pk PRIMARY KEY (workspace, organization, name, version, "key"), 
	CONSTRAINT skill_version_tags_version_fkey FOREIGN KEY(workspace, organization, name, version) REFERENCES skill_versions (workspace, organization, name, version) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE skill_versions (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	organization VARCHAR(64) DEFAULT '' NOT NULL, 
	name VARCHAR(128) NOT NULL, 
	version INTEGER NOT NULL, 
	source_type VARCHAR(20), 
	source VARCHAR(2048), 
	ref VARCHAR(2048), 
	subpath VARCHAR(2048), 
	digest VARCHAR(64), 
	status VARCHAR(20) DEFAULT 'active' NOT NULL, 
	created_by VARCHAR(256), 
	last_updated_by VARCHAR(256), 
	created_at BIGINT NOT NULL, 
	last_updated_at BIGINT NOT NULL, 
	CONSTRAINT skill_versions_pk PRIMARY KEY (workspace, organization, name, version), 
	CONSTRAINT skill_versions_skill_fkey FOREIGN KEY(workspace, organization, name) REFERENCES skills (workspace, organization, name) ON DELETE CASCADE ON UPDATE CASCADE
);
CREATE TABLE skills (
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	organization VARCHAR(64) DEFAULT '' NOT NULL, 
	name VARCHAR(128) NOT NULL, 
	description TEXT, 
	icons JSON, 
	search_text TEXT, 
	created_by VARCHAR(256), 
	last_updated_by VARCHAR(256), 
	created_at BIGINT NOT NULL, 
	last_updated_at BIGINT NOT NULL, 
	CONSTRAINT skills_pk PRIMARY KEY (workspace, organization, name)
);
CREATE TABLE span_metrics (
	trace_id VARCHAR(50) NOT NULL, 
	span_id VARCHAR(50) NOT NULL, 
	"key" VARCHAR(250) NOT NULL, 
	value FLOAT, 
	CONSTRAINT span_metrics_pk PRIMARY KEY (trace_id, span_id, "key"), 
	CONSTRAINT fk_span_metrics_span FOREIGN KEY(trace_id, span_id) REFERENCES spans (trace_id, span_id) ON DELETE CASCADE
);
CREATE TABLE "spans" (
	trace_id VARCHAR(50) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	span_id VARCHAR(50) NOT NULL, 
	parent_span_id VARCHAR(50), 
	name TEXT, 
	type VARCHAR(500), 
	status VARCHAR(50) NOT NULL, 
	start_time_unix_nano BIGINT NOT NULL, 
	end_time_unix_nano BIGINT, 
	duration_ns BIGINT GENERATED ALWAYS AS (end_time_unix_nano - start_time_unix_nano) STORED, 
	content TEXT NOT NULL, 
	input_cost FLOAT, 
	output_cost FLOAT, 
	total_cost FLOAT, 
	model_name VARCHAR(500), 
	model_provider VARCHAR(500), 
	CONSTRAINT spans_pk PRIMARY KEY (trace_id, span_id), 
	CONSTRAINT fk_spans_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id), 
	CONSTRAINT fk_spans_trace_id FOREIGN KEY(trace_id) REFERENCES trace_info (request_id) ON DELETE CASCADE
);
CREATE TABLE sql_assessment_daily_rollups (
	id INTEGER NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	rollup_day DATE NOT NULL, 
	metric_name VARCHAR(250) NOT NULL, 
	grouping_set VARCHAR(50) NOT NULL, 
	sample_count BIGINT NOT NULL, 
	sum_value FLOAT, 
	min_value FLOAT, 
	max_value FLOAT, 
	CONSTRAINT sql_assessment_daily_rollups_pk PRIMARY KEY (id)
);
CREATE TABLE sql_span_cost_daily_rollups (
	id INTEGER NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	rollup_day DATE NOT NULL, 
	metric_name VARCHAR(250) NOT NULL, 
	grouping_set VARCHAR(50) NOT NULL, 
	model_name VARCHAR(500), 
	model_provider VARCHAR(500), 
	sample_count BIGINT NOT NULL, 
	sum_value FLOAT, 
	min_value FLOAT, 
	max_value FLOAT, 
	CONSTRAINT sql_span_cost_daily_rollups_pk PRIMARY KEY (id)
);
CREATE TABLE sql_trace_metric_daily_rollups (
	id INTEGER NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	rollup_day DATE NOT NULL, 
	metric_name VARCHAR(250) NOT NULL, 
	grouping_set VARCHAR(50) NOT NULL, 
	trace_status VARCHAR(50), 
	sample_count BIGINT NOT NULL, 
	sum_value FLOAT, 
	min_value FLOAT, 
	max_value FLOAT, 
	p50_value FLOAT, 
	p90_value FLOAT, 
	p99_value FLOAT, 
	CONSTRAINT sql_trace_metric_daily_rollups_pk PRIMARY KEY (id)
);
CREATE TABLE sql_trace_rollup_rebuild_queue (
	experiment_id INTEGER NOT NULL, 
	rollup_day DATE NOT NULL, 
	rollup_family VARCHAR(50) NOT NULL, 
	CONSTRAINT sql_trace_rollup_rebuild_queue_pk PRIMARY KEY (experiment_id, rollup_day, rollup_family)
);
CREATE TABLE "tags" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(8000), 
	run_uuid VARCHAR(32) NOT NULL, 
	CONSTRAINT tag_pk PRIMARY KEY ("key", run_uuid), 
	FOREIGN KEY(run_uuid) REFERENCES runs (run_uuid)
);
INSERT INTO "tags" VALUES('lazytaylor.format','1','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('lazytaylor.role','run','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('version.lazytaylor','0.1.0','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('version.python','3.11.7','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('version.numpy','2.4.6','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('version.scipy','1.17.1','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('version.mlflow','3.18.2','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('lazytaylor.derived','oracle.fun,oracle.x0,oracle.jac,oracle.hess,oracle.approx_hess,oracle.hessp,approximator,approximator.bends,approximator.sparse,solver,solver.max_iterations,adapter.lipschitz,adapter.block_length,order,tol,ftol,curvature_tol,n,max_calls,oracle_order','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('mlflow.runName','fast on problems.py:named_decay x0={amount:4,rate:1} oracle.plot=problems.py:named_curves keep_iterates=true','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('lazytaylor.status','converged','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('lazytaylor.message','The decrease that is left is within ftol.','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('lazytaylor.params','{"amount": 5.120497939568624, "rate": 0.4976083498281854}','80f083c88fcd4975b637de539c37d824');
INSERT INTO "tags" VALUES('lazytaylor.format','1','e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "tags" VALUES('lazytaylor.role','sweep','e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "tags" VALUES('lazytaylor.command','lazytaylor oracle=python oracle.residuals=problems.py:named_decay starts=2 oracle.plot=problems.py:named_curves ''bounds={amount:[1,9],rate:[0.1,2]}''','e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "tags" VALUES('lazytaylor.versions','lazytaylor 0.1.0, Python 3.11.7, numpy 2.4.6, scipy 1.17.1, mlflow 3.18.2','e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "tags" VALUES('mlflow.runName','sweep oracle=python oracle.residuals=problems.py:named_decay starts=2 oracle.plot=problems.py:named_curves bounds={amount:[1,9],rate:[0.1,2]}','e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "tags" VALUES('lazytaylor.format','1','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('lazytaylor.role','run','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('version.lazytaylor','0.1.0','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('version.python','3.11.7','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('version.numpy','2.4.6','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('version.scipy','1.17.1','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('version.mlflow','3.18.2','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('lazytaylor.sweep','e5f10994ed9c47cb85c8840b0a7adedd','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('mlflow.parentRunId','e5f10994ed9c47cb85c8840b0a7adedd','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('lazytaylor.job','0','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('lazytaylor.derived','oracle.fun,oracle.x0,oracle.jac,oracle.hess,oracle.approx_hess,oracle.hessp,approximator,approximator.bends,approximator.sparse,solver,solver.max_iterations,adapter.lipschitz,adapter.block_length,order,tol,ftol,curvature_tol,n,max_calls,oracle_order','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('mlflow.runName','fast on problems.py:named_decay starts=2 oracle.plot=problems.py:named_curves bounds={amount:[1,9],rate:[0.1,2]} start=0','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('lazytaylor.status','converged','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('lazytaylor.message','The decrease that is left is within ftol.','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('lazytaylor.params','{"amount": 5.12049792505768, "rate": 0.49760834396360315}','20b7b0907c5f48ec965af4476c3a8165');
INSERT INTO "tags" VALUES('lazytaylor.format','1','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('lazytaylor.role','run','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('version.lazytaylor','0.1.0','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('version.python','3.11.7','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('version.numpy','2.4.6','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('version.scipy','1.17.1','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('version.mlflow','3.18.2','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('lazytaylor.sweep','e5f10994ed9c47cb85c8840b0a7adedd','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('mlflow.parentRunId','e5f10994ed9c47cb85c8840b0a7adedd','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('lazytaylor.job','0','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('lazytaylor.derived','oracle.fun,oracle.x0,oracle.jac,oracle.hess,oracle.approx_hess,oracle.hessp,approximator,approximator.bends,approximator.sparse,solver,solver.max_iterations,adapter.lipschitz,adapter.block_length,order,tol,ftol,curvature_tol,n,max_calls,oracle_order','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('mlflow.runName','fast on problems.py:named_decay starts=2 oracle.plot=problems.py:named_curves bounds={amount:[1,9],rate:[0.1,2]} start=1','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('lazytaylor.status','converged','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('lazytaylor.message','The decrease that is left is within ftol.','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('lazytaylor.params','{"amount": 5.120497933960351, "rate": 0.49760834762192224}','de852261dd274cd797b812ed86db327b');
INSERT INTO "tags" VALUES('mlflow.note.content','| solver&emsp; | runs&emsp; | calls in all&emsp; | lowest f&emsp; |
| :-- | :-- | :-- | :-- |
| fast&emsp; | 2 converged&emsp; | 37&emsp; | 0.013731396&emsp; |
','e5f10994ed9c47cb85c8840b0a7adedd');
INSERT INTO "tags" VALUES('lazytaylor.format','1','ccc3345e4759442c837f1f4b3c0460b0');
INSERT INTO "tags" VALUES('lazytaylor.role','sweep','ccc3345e4759442c837f1f4b3c0460b0');
INSERT INTO "tags" VALUES('lazytaylor.command','lazytaylor -m oracle=cosine oracle_order=1 method=bfgs,fast','ccc3345e4759442c837f1f4b3c0460b0');
INSERT INTO "tags" VALUES('lazytaylor.versions','lazytaylor 0.1.0, Python 3.11.7, numpy 2.4.6, scipy 1.17.1, mlflow 3.18.2','ccc3345e4759442c837f1f4b3c0460b0');
INSERT INTO "tags" VALUES('mlflow.runName','sweep oracle=cosine oracle_order=1 method=bfgs,fast','ccc3345e4759442c837f1f4b3c0460b0');
INSERT INTO "tags" VALUES('lazytaylor.format','1','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('lazytaylor.role','run','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('version.lazytaylor','0.1.0','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('version.python','3.11.7','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('version.numpy','2.4.6','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('version.scipy','1.17.1','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('version.mlflow','3.18.2','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('lazytaylor.sweep','ccc3345e4759442c837f1f4b3c0460b0','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('mlflow.parentRunId','ccc3345e4759442c837f1f4b3c0460b0','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('lazytaylor.job','0','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('lazytaylor.derived','ftol,curvature_tol,n,max_calls','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('mlflow.runName','bfgs on cosine oracle_order=1','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('lazytaylor.status','converged','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('lazytaylor.message','The gradient''s norm is within the tolerance.','7abdd740295b453b8d3a60d26d7d297e');
INSERT INTO "tags" VALUES('lazytaylor.format','1','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('lazytaylor.role','run','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('version.lazytaylor','0.1.0','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('version.python','3.11.7','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('version.numpy','2.4.6','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('version.scipy','1.17.1','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('version.mlflow','3.18.2','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('lazytaylor.sweep','ccc3345e4759442c837f1f4b3c0460b0','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('mlflow.parentRunId','ccc3345e4759442c837f1f4b3c0460b0','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('lazytaylor.job','1','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('lazytaylor.derived','approximator,approximator.pairs,approximator.hermite,approximator.rescale_identity,approximator.absolute,approximator.use_rejected,approximator.scale_variables,approximator.diagonal,approximator.block,solver,adapter.divisor,adapter.lipschitz,adapter.block_length,order,ftol,curvature_tol,n,max_calls','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('mlflow.runName','fast on cosine oracle_order=1','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('lazytaylor.status','converged','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('lazytaylor.message','The gradient''s norm is within the tolerance.','3370d0f1341b476e94e3e5d5f3c9069e');
INSERT INTO "tags" VALUES('mlflow.note.content','| solver&emsp; | runs&emsp; | calls in all&emsp; | lowest f&emsp; |
| :-- | :-- | :-- | :-- |
| bfgs&emsp; | 1 converged&emsp; | 8&emsp; | 1.4898352e-12&emsp; |
| fast&emsp; | 1 converged&emsp; | 10&emsp; | 5.4078952e-16&emsp; |
','ccc3345e4759442c837f1f4b3c0460b0');
CREATE TABLE "trace_info" (
	request_id VARCHAR(50) NOT NULL, 
	experiment_id INTEGER NOT NULL, 
	timestamp_ms BIGINT NOT NULL, 
	execution_time_ms BIGINT, 
	status VARCHAR(50) NOT NULL, 
	client_request_id VARCHAR(50), 
	request_preview VARCHAR(1000), 
	response_preview VARCHAR(1000), 
	db_payload_generation INTEGER DEFAULT '0' NOT NULL, trace_name VARCHAR(4096), session_id VARCHAR(250), input_tokens BIGINT, output_tokens BIGINT, total_tokens BIGINT, cache_read_input_tokens BIGINT, cache_creation_input_tokens BIGINT, cache_creation_input_tokens_above_1hr BIGINT, input_cost FLOAT, output_cost FLOAT, total_cost FLOAT, 
	CONSTRAINT trace_info_pk PRIMARY KEY (request_id), 
	CONSTRAINT fk_trace_info_experiment_id FOREIGN KEY(experiment_id) REFERENCES experiments (experiment_id) ON DELETE CASCADE
);
CREATE TABLE trace_metrics (
	request_id VARCHAR(50) NOT NULL, 
	"key" VARCHAR(250) NOT NULL, 
	value FLOAT, 
	CONSTRAINT trace_metrics_pk PRIMARY KEY (request_id, "key"), 
	CONSTRAINT fk_trace_metrics_request_id FOREIGN KEY(request_id) REFERENCES trace_info (request_id) ON DELETE CASCADE
);
CREATE TABLE "trace_request_metadata" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(8000), 
	request_id VARCHAR(50) NOT NULL, 
	CONSTRAINT trace_request_metadata_pk PRIMARY KEY ("key", request_id), 
	CONSTRAINT fk_trace_request_metadata_request_id FOREIGN KEY(request_id) REFERENCES trace_info (request_id) ON DELETE CASCADE
);
CREATE TABLE "trace_tags" (
	"key" VARCHAR(250) NOT NULL, 
	value VARCHAR(8000), 
	request_id VARCHAR(50) NOT NULL, 
	CONSTRAINT trace_tag_pk PRIMARY KEY ("key", request_id), 
	CONSTRAINT fk_trace_tags_request_id FOREIGN KEY(request_id) REFERENCES trace_info (request_id) ON DELETE CASCADE
);
CREATE TABLE webhook_events (
	webhook_id VARCHAR(256) NOT NULL, 
	entity VARCHAR(50) NOT NULL, 
	action VARCHAR(50) NOT NULL, 
	CONSTRAINT webhook_event_pk PRIMARY KEY (webhook_id, entity, action), 
	FOREIGN KEY(webhook_id) REFERENCES webhooks (webhook_id) ON DELETE cascade
);
CREATE TABLE "webhooks" (
	webhook_id VARCHAR(256) NOT NULL, 
	name VARCHAR(256) NOT NULL, 
	description VARCHAR(1000), 
	url VARCHAR(500) NOT NULL, 
	status VARCHAR(20) DEFAULT 'ACTIVE' NOT NULL, 
	secret VARCHAR(1000), 
	creation_timestamp BIGINT, 
	last_updated_timestamp BIGINT, 
	deleted_timestamp BIGINT, 
	workspace VARCHAR(63) DEFAULT 'default' NOT NULL, 
	CONSTRAINT webhook_pk PRIMARY KEY (webhook_id)
);
CREATE TABLE workspaces (
	name VARCHAR(63) NOT NULL, 
	description TEXT, 
	default_artifact_root TEXT, trace_archival_location TEXT, trace_archival_retention VARCHAR(32), 
	CONSTRAINT workspaces_pk PRIMARY KEY (name)
);
INSERT INTO "workspaces" VALUES('default','Default workspace for legacy resources',NULL,NULL,NULL);
CREATE INDEX index_metrics_run_uuid ON metrics (run_uuid);
CREATE INDEX index_latest_metrics_run_uuid ON latest_metrics (run_uuid);
CREATE INDEX index_inputs_destination_type_destination_id_source_type ON inputs (destination_type, destination_id, source_type);
CREATE INDEX index_inputs_input_uuid ON inputs (input_uuid);
CREATE INDEX index_params_run_uuid ON params (run_uuid);
CREATE INDEX index_trace_tags_request_id ON trace_tags (request_id);
CREATE INDEX index_trace_request_metadata_request_id ON trace_request_metadata (request_id);
CREATE INDEX index_tags_run_uuid ON tags (run_uuid);
CREATE INDEX index_datasets_experiment_id_dataset_source_type ON datasets (experiment_id, dataset_source_type);
CREATE INDEX index_datasets_dataset_uuid ON datasets (dataset_uuid);
CREATE INDEX index_logged_model_metrics_model_id ON logged_model_metrics (model_id);
CREATE INDEX index_entity_associations_association_id ON entity_associations (association_id);
CREATE INDEX index_entity_associations_reverse_lookup ON entity_associations (destination_type, destination_id, source_type, source_id);
CREATE INDEX idx_webhook_events_entity ON webhook_events (entity);
CREATE INDEX idx_webhook_events_action ON webhook_events (action);
CREATE INDEX idx_webhook_events_entity_action ON webhook_events (entity, action);
CREATE UNIQUE INDEX index_scorers_experiment_id_scorer_name ON scorers (experiment_id, scorer_name);
CREATE INDEX index_scorer_versions_scorer_id ON scorer_versions (scorer_id);
CREATE INDEX index_evaluation_dataset_tags_dataset_id ON evaluation_dataset_tags (dataset_id);
CREATE INDEX index_evaluation_dataset_records_dataset_id ON evaluation_dataset_records (dataset_id);
CREATE INDEX index_endpoint_model_mappings_endpoint_id ON endpoint_model_mappings (endpoint_id);
CREATE INDEX index_endpoint_model_mappings_model_definition_id ON endpoint_model_mappings (model_definition_id);
CREATE INDEX index_endpoint_tags_endpoint_id ON endpoint_tags (endpoint_id);
CREATE INDEX index_trace_metrics_request_id ON trace_metrics (request_id);
CREATE UNIQUE INDEX unique_endpoint_model_linkage_mapping ON endpoint_model_mappings (endpoint_id, model_definition_id, linkage_type);
CREATE INDEX index_span_metrics_trace_id_span_id ON span_metrics (trace_id, span_id);
CREATE INDEX index_evaluation_datasets_name ON evaluation_datasets (name);
CREATE INDEX index_evaluation_datasets_created_time ON evaluation_datasets (created_time);
CREATE INDEX idx_webhooks_status ON webhooks (status);
CREATE INDEX idx_webhooks_name ON webhooks (name);
CREATE TRIGGER prevent_secrets_aad_mutation
BEFORE UPDATE ON secrets
FOR EACH ROW
WHEN OLD.secret_id != NEW.secret_id OR OLD.secret_name != NEW.secret_name
BEGIN
    SELECT RAISE(ABORT, 'secret_id and secret_name are immutable (used as AAD in encryption)');
END;
CREATE INDEX index_model_definitions_provider ON model_definitions (provider);
CREATE INDEX index_model_definitions_secret_id ON model_definitions (secret_id);
CREATE INDEX index_jobs_name_status_creation_time ON jobs (job_name, workspace, status, creation_time);
CREATE INDEX idx_experiments_workspace ON experiments (workspace);
CREATE INDEX idx_registered_models_workspace ON registered_models (workspace);
CREATE INDEX idx_experiments_workspace_creation_time ON experiments (workspace, creation_time);
CREATE INDEX idx_evaluation_datasets_workspace ON evaluation_datasets (workspace);
CREATE INDEX idx_webhooks_workspace ON webhooks (workspace);
CREATE INDEX idx_secrets_workspace ON secrets (workspace);
CREATE INDEX idx_endpoints_workspace ON endpoints (workspace);
CREATE INDEX idx_model_definitions_workspace ON model_definitions (workspace);
CREATE INDEX idx_budget_policies_workspace ON budget_policies (workspace);
CREATE INDEX index_issues_experiment_id ON issues (experiment_id);
CREATE INDEX index_issues_source_run_id ON issues (source_run_id);
CREATE INDEX index_issues_status ON issues (status);
CREATE INDEX index_metrics_run_uuid_key_step ON metrics (run_uuid, "key", step);
CREATE INDEX idx_guardrails_workspace ON guardrails (workspace);
CREATE INDEX idx_guardrails_scorer ON guardrails (scorer_id, scorer_version);
CREATE INDEX idx_guardrail_configs_endpoint_id ON guardrail_configs (endpoint_id);
CREATE INDEX idx_guardrail_configs_guardrail_id ON guardrail_configs (guardrail_id);
CREATE INDEX idx_model_version_tags_workspace_name_version ON model_version_tags (workspace, name, version);
CREATE INDEX idx_registered_model_tags_workspace_name ON registered_model_tags (workspace, name);
CREATE INDEX index_label_schemas_experiment_id ON label_schemas (experiment_id);
CREATE INDEX index_review_queues_experiment_id ON review_queues (experiment_id);
CREATE INDEX index_review_queue_users_user_id ON review_queue_users (user_id);
CREATE INDEX index_review_queue_items_queue_id_status ON review_queue_items (queue_id, status);
CREATE INDEX index_review_queue_items_item_id ON review_queue_items (item_id);
CREATE INDEX index_review_queue_label_schemas_schema_id ON review_queue_label_schemas (schema_id);
CREATE INDEX idx_mcp_server_versions_latest ON mcp_server_versions (workspace, name, status, version_major DESC, version_minor DESC, version_patch DESC);
CREATE INDEX ix_mcp_access_endpoints_server_name ON mcp_access_endpoints (workspace, server_name);
CREATE INDEX ix_mcp_access_endpoints_version ON mcp_access_endpoints (workspace, server_name, server_version);
CREATE INDEX ix_mcp_access_endpoints_alias ON mcp_access_endpoints (workspace, server_name, server_alias);
CREATE INDEX idx_budget_policies_target_value ON budget_policies (target_value);
CREATE INDEX index_trace_info_experiment_id_timestamp_ms ON trace_info (experiment_id, timestamp_ms);
CREATE INDEX index_trace_info_timestamp_ms_request_id ON trace_info (timestamp_ms, request_id);
CREATE INDEX index_assessments_assessment_type ON assessments (assessment_type);
CREATE INDEX index_assessments_last_updated_timestamp ON assessments (last_updated_timestamp);
CREATE INDEX index_assessments_trace_id_created_timestamp ON assessments (trace_id, created_timestamp);
CREATE INDEX index_assessments_run_id_created_timestamp ON assessments (run_id, created_timestamp);
CREATE INDEX index_spans_experiment_id_start_time ON spans (experiment_id, start_time_unix_nano);
CREATE INDEX index_spans_experiment_id_status_type ON spans (experiment_id, status, type);
CREATE INDEX index_spans_experiment_id_duration ON spans (experiment_id, duration_ns);
CREATE INDEX index_spans_experiment_id_type_status ON spans (experiment_id, type, status);
CREATE INDEX index_trace_info_experiment_id_session_id ON trace_info (experiment_id, session_id);
CREATE INDEX idx_trace_rollups_lookup ON sql_trace_metric_daily_rollups (experiment_id, rollup_day, metric_name, grouping_set, trace_status);
CREATE INDEX idx_span_cost_rollups_lookup ON sql_span_cost_daily_rollups (experiment_id, rollup_day, metric_name, grouping_set, model_name, model_provider);
CREATE INDEX idx_assessment_rollups_lookup ON sql_assessment_daily_rollups (experiment_id, rollup_day, metric_name, grouping_set);
CREATE INDEX idx_spans_cost_trace_time_cover ON spans (trace_id, start_time_unix_nano);
CREATE INDEX idx_spans_cost_exp_time_cover ON spans (experiment_id, start_time_unix_nano);
CREATE INDEX idx_assessments_exp_trace_ts ON assessments (experiment_id, trace_timestamp_ms);
CREATE INDEX idx_assessments_exp_trace_ts_name ON assessments (experiment_id, trace_timestamp_ms, name);
CREATE INDEX idx_assessments_exp_name_valid ON assessments (experiment_id, name, valid);
CREATE INDEX index_job_locks_job_id ON job_locks (job_id);
CREATE INDEX index_jobs_status_lease_expires_at ON jobs (status, lease_expires_at);
CREATE INDEX ix_skill_versions_latest_lookup ON skill_versions (workspace, organization, name, status, version);
CREATE INDEX ix_skill_versions_digest ON skill_versions (workspace, organization, name, digest);
CREATE INDEX index_issues_experiment_last_seen ON issues (experiment_id, last_seen_timestamp);
CREATE INDEX index_issues_experiment_updated ON issues (experiment_id, last_updated_timestamp);
CREATE INDEX index_issue_categories_hash ON issue_categories (category_hash);
COMMIT;
